//! Finds the column that a field fills: by its own name, then ignoring case and punctuation, then by an alias.

use std::collections::BTreeMap;

use foldhash::HashMap;
use tailrace_engine::plan::Decoding;
use tailrace_engine::schema::fold;

const MOST_REMEMBERED: usize = 10_000;

/// A column, and how well the field's name fits it; 0 is best.
pub type Match = (usize, u16);

pub struct Names {
    exact: HashMap<String, usize>,
    folded: HashMap<String, Match>,
    remembered: HashMap<Box<str>, Option<Match>>,
}

impl Names {
    pub fn new<'a>(columns: impl Iterator<Item = (usize, &'a str)>, aliases: &BTreeMap<String, Vec<String>>) -> Self {
        let mut names = Self { exact: HashMap::default(), folded: HashMap::default(), remembered: HashMap::default() };
        for (column, name) in columns {
            names.exact.insert(name.into(), column);
            let others = aliases.get(name).into_iter().flatten().map(String::as_str);
            for (name, rank) in [name].into_iter().chain(others).zip(1..) {
                let known = names.folded.entry(key(name)).or_insert((column, rank));
                if rank < known.1 {
                    *known = (column, rank);
                }
            }
        }
        names
    }

    pub fn of(plan: &Decoding) -> Self {
        let named = plan.columns.iter().flat_map(|all| plan.data_columns().map(|column| (column, all.name(column))));
        Self::new(named, &plan.aliases)
    }

    pub fn find(&mut self, field: &str) -> Option<Match> {
        if let Some(found) = self.remembered.get(field) {
            return *found;
        }
        let found = self.exact.get(field).map(|&column| (column, 0)).or_else(|| self.folded.get(&key(field)).copied());
        if self.remembered.len() < MOST_REMEMBERED && field.len() < 256 {
            self.remembered.insert(field.into(), found);
        }
        found
    }
}

/// A name of punctuation alone, such as `%`, is compared as it is.
fn key(name: &str) -> String {
    Some(fold(name)).filter(|folded| !folded.is_empty()).unwrap_or_else(|| name.trim().into())
}
