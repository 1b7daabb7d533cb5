//! Finds the column that a field fills: by its own name, then ignoring case and punctuation, then by an alias.

use std::collections::BTreeMap;

use foldhash::HashMap;
use tailrace_engine::plan::Decoding;
use tailrace_engine::schema::{fits, fold};

const MOST_REMEMBERED: usize = 10_000;
/// The column that a field fills whose name is empty.
pub const UNNAMED: &str = "unnamed";

/// A column, and how well the field's name fits it; 0 is best.
pub type Match = (usize, u16);

pub struct Names {
    exact: HashMap<String, usize>,
    /// The names and aliases that have each folded form.
    folded: HashMap<String, Vec<(String, Match)>>,
    remembered: HashMap<Box<str>, Option<Match>>,
}

impl Names {
    pub fn new<'a>(columns: impl Iterator<Item = (usize, &'a str)>, aliases: &BTreeMap<String, Vec<String>>) -> Self {
        let mut names = Self { exact: HashMap::default(), folded: HashMap::default(), remembered: HashMap::default() };
        for (column, name) in columns {
            names.exact.insert(name.into(), column);
            let others = aliases.get(name).into_iter().flatten().map(String::as_str);
            for (name, rank) in [name].into_iter().chain(others).zip(1..) {
                names.folded.entry(fold(name)).or_default().push((name.into(), (column, rank)));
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
        let name = if field.is_empty() { UNNAMED } else { field };
        let loose = || {
            let alike = self.folded.get(&fold(name))?.iter().filter(|(ours, _)| fits(ours, name));
            alike.min_by_key(|(ours, (_, rank))| (ours != name, *rank)).map(|(_, found)| *found)
        };
        let found = self.exact.get(name).map(|&column| (column, 0)).or_else(loose);
        if self.remembered.len() < MOST_REMEMBERED && field.len() < 256 {
            self.remembered.insert(field.into(), found);
        }
        found
    }
}
