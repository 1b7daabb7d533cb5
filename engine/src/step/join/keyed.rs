//! The join of two keyed streams: a change on either side corrects the results that it is part of.

use std::sync::Arc;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use indexmap::IndexMap;

use super::setup::{LEFT, RIGHT, Setup};
use crate::state::{Changes, Emit, Operator};
use crate::{Outcome, Result, Rows, Tag};

/// Rows, each with the number of its copies.
type Bag = IndexMap<Arc<[u8]>, usize, RandomState>;

pub struct KeyedJoin {
    setup: Arc<Setup>,
    keys: HashMap<Box<[u8]>, [Bag; 2]>,
    held: usize,
}

fn copies(bag: &Bag) -> impl Iterator<Item = &Arc<[u8]>> {
    bag.iter().flat_map(|(row, &count)| std::iter::repeat_n(row, count))
}

impl KeyedJoin {
    pub(super) fn new(setup: Arc<Setup>) -> Self {
        Self { setup, keys: HashMap::default(), held: 0 }
    }

    fn change(&mut self, key: &[u8], side: usize, row: &Arc<[u8]>, retract: bool, changes: &mut Changes<2>) {
        let Setup { plan, no_partner, .. } = &*self.setup;
        if retract && self.keys.get(key).is_none_or(|sides| !sides[side].contains_key(row)) {
            return;
        }
        let sides = self.keys.entry(key.into()).or_default();
        let had_partners = !sides[RIGHT].is_empty();
        let count = sides[side].entry(row.clone()).or_default();
        (*count, self.held) = if retract { (*count - 1, self.held - 1) } else { (*count + 1, self.held + 1) };
        if *count == 0 {
            sides[side].swap_remove(row);
        }
        let tag = Tag::at(0).retracting(retract);
        if side == LEFT {
            let partners = copies(&sides[RIGHT]).chain((plan.outer && !had_partners).then_some(no_partner));
            partners.for_each(|partner| changes.push([row, partner], tag));
        } else {
            // For each left row, the removal comes before the row that replaces it.
            for left in copies(&sides[LEFT]) {
                if plan.outer && !had_partners {
                    changes.push([left, no_partner], tag.retracting(true));
                }
                changes.push([left, row], tag);
                if plan.outer && sides[RIGHT].is_empty() {
                    changes.push([left, no_partner], tag.retracting(false));
                }
            }
        }
        if sides.iter().all(Bag::is_empty) {
            self.keys.remove(key);
        }
    }
}

impl Operator for KeyedJoin {
    fn push(&mut self, side: u8, rows: &Rows, _: i64) -> Result<Outcome> {
        let (setup, side) = (self.setup.clone(), usize::from(side));
        let arrivals = setup.encode(side, rows)?;
        let mut changes = Changes::new();
        for (position, tag) in rows.tags.iter().enumerate() {
            let row = arrivals.rows.get(position).into();
            if !arrivals.null_key[position] {
                self.change(arrivals.keys.get(position), side, &row, tag.retract, &mut changes);
            } else if side == LEFT && setup.plan.outer {
                changes.push([&row, &setup.no_partner], Tag::at(0).retracting(tag.retract));
            }
        }
        changes.consolidate();
        Ok(setup.finish(changes)?.into())
    }

    fn is_timed(&self) -> bool {
        false
    }

    fn snapshot(&self, emit: &mut Emit) -> Result<()> {
        [LEFT, RIGHT].into_iter().try_for_each(|side| {
            let rows =
                self.keys.iter().flat_map(|(key, sides)| copies(&sides[side]).map(|row| (&**key, &**row, Tag::at(0))));
            self.setup.store(side, rows, emit)
        })
    }

    fn load(&mut self, side: u8, rows: &Rows, _: i64) -> Result<()> {
        let (keys, encoded) = self.setup.stored(side.into(), rows)?;
        for row in 0..rows.len() {
            let sides = self.keys.entry(keys.get(row).into()).or_default();
            *sides[usize::from(side)].entry(encoded.get(row).into()).or_default() += 1;
        }
        self.held += rows.len();
        Ok(())
    }

    fn entries(&self) -> usize {
        self.held
    }
}
