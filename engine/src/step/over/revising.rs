//! `over` where a row can arrive, change or go anywhere in its key's order: the key's rows are evaluated again, and
//! the results that differ are replaced.

use std::sync::Arc;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use indexmap::IndexMap;

use super::setup::Setup;
use crate::state::{Changes, Emit, Operator};
use crate::{Outcome, Result, Rows, Tag};

type Bytes = Arc<[u8]>;

struct Held {
    row: Box<[u8]>,
    /// What was last emitted for it.
    result: Option<Bytes>,
}

pub struct Revising {
    setup: Arc<Setup>,
    keys: HashMap<Box<[u8]>, Vec<Held>>,
    held: usize,
}

impl Revising {
    pub(super) fn new(setup: Arc<Setup>) -> Self {
        Self { setup, keys: HashMap::default(), held: 0 }
    }
}

impl Operator for Revising {
    fn push(&mut self, _: u8, rows: &Rows, _: i64) -> Result<Outcome> {
        let (keys, encoded) = self.setup.encode(rows)?;
        // The keys that change, each with the results of the rows that it loses.
        let mut touched: IndexMap<&[u8], Vec<Bytes>, RandomState> = IndexMap::default();
        for (position, tag) in rows.tags.iter().enumerate() {
            let (key, row) = (keys.get(position), encoded.get(position));
            let (series, gone) = (self.keys.entry(key.into()).or_default(), touched.entry(key).or_default());
            let after = series.partition_point(|held| *held.row <= *row);
            if !tag.retract {
                series.insert(after, Held { row: row.into(), result: None });
                self.held += 1;
            } else if after > 0 && *series[after - 1].row == *row {
                gone.extend(series.remove(after - 1).result);
                self.held -= 1;
            }
        }
        let series = || touched.keys().filter_map(|key| self.keys.get(*key)).filter(|series| !series.is_empty());
        let all: Vec<(&[u8], Tag)> = series().flatten().map(|held| (&*held.row, Tag::at(0))).collect();
        let lengths: Vec<usize> = series().map(Vec::len).collect();
        let results = (!all.is_empty()).then(|| self.setup.evaluate(&all, &lengths)).transpose()?;
        let results = results.map(|rows| self.setup.results.encode(rows.columns())).transpose()?;

        let (mut changes, mut next) = (Changes::new(), 0);
        for (key, gone) in touched {
            gone.iter().for_each(|result| changes.push([result], Tag::at(0).retracting(true)));
            let Some(series) = self.keys.get_mut(key) else { continue };
            for (held, results) in series.iter_mut().zip(results.iter().cycle()) {
                let result = results.get(next);
                next += 1;
                if held.result.as_deref() != Some(result) {
                    held.result.iter().for_each(|old| changes.push([old], Tag::at(0).retracting(true)));
                    changes.push([held.result.insert(result.into())], Tag::at(0));
                }
            }
            if series.is_empty() {
                self.keys.remove(key);
            }
        }
        changes.consolidate();
        Ok(changes.finish([&self.setup.results], None)?.into())
    }

    fn is_timed(&self) -> bool {
        false
    }

    fn snapshot(&self, emit: &mut Emit) -> Result<()> {
        self.setup.store(self.keys.values().flatten().map(|held| (&*held.row, 0)), emit)
    }

    fn load(&mut self, _: u8, rows: &Rows, watermark: i64) -> Result<()> {
        self.push(0, rows, watermark).map(drop)
    }

    fn entries(&self) -> usize {
        self.held
    }
}
