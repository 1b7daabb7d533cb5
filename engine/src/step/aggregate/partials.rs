//! The store for rows that only ever arrive. A slot holds partial states as bytes: adding appends one, and any
//! aggregate's can be merged, so nothing here knows a function by name.

use std::sync::Arc;

use arrow::array::ArrayRef;
use foldhash::fast::RandomState;
use indexmap::IndexSet;

use super::calls::Accumulators;
use super::setup::Setup;
use super::slots::{Due, Store};
use crate::codec::Codec;
use crate::state::{Emit, in_parts};
use crate::{Result, Rows, Tag};

/// Partial states, each after its length.
#[derive(Default)]
struct Pile {
    bytes: Vec<u8>,
    count: u32,
    /// Its size after it was last merged into one. Waiting until that has doubled keeps a state that grows, such as
    /// a list, from being copied again and again.
    merged: u32,
}

impl Pile {
    fn push(&mut self, state: &[u8]) {
        self.bytes.extend((state.len() as u32).to_le_bytes());
        self.bytes.extend(state);
        self.count += 1;
    }

    fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.bytes[..];
        std::iter::from_fn(move || {
            let (length, after) = rest.split_first_chunk()?;
            let state;
            (state, rest) = after.split_at(u32::from_le_bytes(*length) as usize);
            Some(state)
        })
    }
}

pub struct Partials {
    setup: Arc<Setup>,
    piles: Vec<Pile>,
}

impl Partials {
    pub(super) fn new(setup: Arc<Setup>) -> Self {
        Self { setup, piles: Vec::new() }
    }

    fn codec(&self) -> &Codec {
        &self.setup.states
    }

    fn append(&mut self, slots: &[usize], states: &[ArrayRef]) -> Result<()> {
        let states = self.codec().encode(states)?;
        self.piles.resize_with(slots.iter().fold(self.piles.len(), |most, slot| most.max(slot + 1)), Pile::default);
        slots.iter().enumerate().for_each(|(row, &slot)| self.piles[slot].push(states.get(row)));
        Ok(())
    }

    /// Merges each list of slots into one group.
    fn merge<'a>(&self, lists: impl ExactSizeIterator<Item = &'a [usize]>) -> Result<Accumulators> {
        let (calls, count) = (&self.setup.calls, lists.len());
        let mut accumulators = calls.accumulators()?;
        let slots = lists.enumerate().flat_map(|(group, slots)| slots.iter().map(move |&slot| (group, slot)));
        in_parts(slots.flat_map(|(group, slot)| self.piles[slot].iter().map(move |state| (group, state))), |part| {
            let groups: Vec<usize> = part.iter().map(|(group, _)| *group).collect();
            // Accumulators may assume that each group below the count has been seen.
            let seen = groups.last().map_or(count, |last| last + 1);
            accumulators.merge(calls, &self.codec().decode(part.iter().map(|(_, state)| *state))?, &groups, seen)
        })?;
        Ok(accumulators)
    }

    fn compact(&mut self, slots: &[usize]) -> Result<()> {
        if slots.is_empty() {
            return Ok(());
        }
        let states = self.merge(slots.chunks(1))?.states(&self.setup.calls)?;
        slots.iter().for_each(|&slot| self.clear(slot));
        self.append(slots, &states)?;
        slots.iter().for_each(|&slot| self.piles[slot].merged = self.piles[slot].bytes.len() as u32);
        Ok(())
    }
}

impl Store for Partials {
    fn add(&mut self, slots: &[usize], rows: &Rows) -> Result<()> {
        let mut distinct: IndexSet<usize, RandomState> = IndexSet::default();
        let groups: Vec<usize> = slots.iter().map(|&slot| distinct.insert_full(slot).0).collect();
        let mut distinct: Vec<usize> = distinct.into_iter().collect();
        if self.setup.combines() {
            self.append(slots, rows.columns())?;
        } else {
            let setup = self.setup.clone();
            let mut accumulators = setup.calls.accumulators()?;
            accumulators.update(&setup.calls, rows.columns(), &groups, distinct.len())?;
            self.append(&distinct, &accumulators.states(&setup.calls)?)?;
        }
        distinct.retain(|&slot| {
            self.piles[slot].count > 4 && self.piles[slot].bytes.len() > 2 * self.piles[slot].merged as usize
        });
        self.compact(&distinct)
    }

    fn absorb(&mut self, from: usize, into: usize) -> Result<()> {
        self.piles.resize_with(self.piles.len().max(from.max(into) + 1), Pile::default);
        std::mem::take(&mut self.piles[from]).iter().for_each(|state| self.piles[into].push(state));
        Ok(())
    }

    fn is_empty(&self, slot: usize) -> bool {
        self.piles.get(slot).is_none_or(|pile| pile.count == 0)
    }

    fn values(&mut self, due: &[Due]) -> Result<Vec<ArrayRef>> {
        // A pane that many windows share is merged into one state first.
        let shared = due.iter().filter(|due| due.slots.len() > 1).flat_map(|due| &due.slots);
        let loose: IndexSet<usize, RandomState> = shared.copied().filter(|&slot| self.piles[slot].count > 1).collect();
        self.compact(&loose.into_iter().collect::<Vec<_>>())?;
        self.merge(due.iter().map(|due| &due.slots[..]))?.values(&self.setup.calls)
    }

    fn clear(&mut self, slot: usize) {
        self.piles.get_mut(slot).map(std::mem::take);
    }

    fn snapshot(&self, part: u8, emit: &mut Emit) -> Result<()> {
        let states = self.piles.iter().zip(0..).flat_map(|(pile, slot)| pile.iter().map(move |state| (slot, state)));
        in_parts(states, |states| {
            let columns = self.codec().decode(states.iter().map(|(_, state)| *state))?;
            emit(part, Rows::unnamed(columns, states.iter().map(|(slot, _)| Tag::at(*slot)).collect())?)
        })
    }

    fn load(&mut self, slots: &[usize], rows: &Rows) -> Result<()> {
        self.append(slots, rows.columns())
    }
}
