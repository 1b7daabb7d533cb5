//! The aggregate operator: windows put rows into slots, a store aggregates them, and results leave when a window
//! closes or, with `emit: updates`, after each batch.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array};
use arrow::datatypes::Int64Type;
use foldhash::HashMap;
use foldhash::fast::RandomState;
use indexmap::IndexSet;

use super::cells::Reversible;
use super::counted::Counted;
use super::fixed::{Separate, Shared};
use super::partials::Partials;
use super::sessions::Sessions;
use super::setup::Setup;
use super::slots::{Due, Slot, Slots, Store, Windows};
use crate::state::{Changes, Emit, Operator, in_parts};
use crate::step::late::late;
use crate::step::window::{Extent, Hop, Windowing};
use crate::{Outcome, Result, Rows, Tag};

/// The parts of a snapshot. In each, a row's time is its slot.
const SLOTS: u8 = 0;
const STORED: u8 = 1;
const EMITTED: u8 = 2;

pub struct Windowed {
    setup: Arc<Setup>,
    slots: Slots,
    windows: Box<dyn Windows>,
    store: Box<dyn Store>,
}

impl Windowed {
    pub(super) fn new(setup: Arc<Setup>) -> Self {
        let windows: Box<dyn Windows> = match setup.plan.window {
            Windowing::Session { gap } => Box::new(Sessions::new(gap)),
            Windowing::Count { rows, .. } => Box::new(Counted::new(rows, setup.plan.updates)),
            Windowing::Hop { size, every } if size > every && !setup.plan.updates => {
                Box::new(Shared::new(Hop { size, every }))
            }
            other => Box::new(Separate::new(other)),
        };
        let store: Box<dyn Store> = match setup.takes_back() {
            true => Box::new(Reversible::new(setup.clone())),
            false => Box::new(Partials::new(setup.clone())),
        };
        Self { setup, slots: Slots::default(), windows, store }
    }

    fn results(&mut self, due: &[Due]) -> Result<Rows> {
        if due.is_empty() {
            return Ok(Rows::none());
        }
        let extents: Vec<Extent> = due.iter().map(|due| due.extent).collect();
        self.setup.results(due.iter().map(|due| &*self.slots[due.slots[0]].key), self.store.values(due)?, &extents)
    }

    /// Takes back a slot's last result and removes it.
    fn retire(&mut self, id: usize, changes: &mut Changes<1>) {
        if let Some((result, time)) = &self.slots[id].emitted {
            changes.push([result], Tag::at(*time).retracting(true));
        }
        self.store.clear(id);
        self.slots.remove(id);
    }

    /// Carries out the merges of sessions, and redirects the rows that were assigned to one that is gone.
    fn merge(&mut self, joined: &mut [usize], changes: &mut Changes<1>) -> Result<()> {
        let merges = std::mem::take(&mut self.slots.merges);
        let mut moved: HashMap<usize, usize> = HashMap::default();
        for &(from, into) in merges.iter().rev() {
            moved.insert(from, moved.get(&into).copied().unwrap_or(into));
        }
        for (from, into) in merges {
            self.store.absorb(from, into)?;
            self.retire(from, changes);
        }
        if !moved.is_empty() {
            joined.iter_mut().for_each(|id| *id = moved.get(id).copied().unwrap_or(*id));
        }
        Ok(())
    }

    /// Replaces the results that have changed.
    fn update(&mut self, joined: &[usize], mut changes: Changes<1>) -> Result<Rows> {
        let mut due = Vec::new();
        for id in joined.iter().copied().collect::<IndexSet<usize, RandomState>>() {
            if self.store.is_empty(id) {
                self.windows.forget(&self.slots[id]);
                self.retire(id, &mut changes);
            } else {
                due.push(Due { slots: vec![id], extent: self.slots[id].extent });
            }
        }
        let results = self.results(&due)?;
        if !results.is_empty() {
            let encoded = self.setup.results.encode(results.columns())?;
            for (row, (due, tag)) in due.iter().zip(&results.tags).enumerate() {
                let emitted = &mut self.slots[due.slots[0]].emitted;
                if emitted.as_ref().is_none_or(|(old, _)| **old != *encoded.get(row)) {
                    emitted.iter().for_each(|(old, time)| changes.push([old], Tag::at(*time).retracting(true)));
                    changes.push([&emitted.insert((encoded.get(row).into(), tag.time)).0], *tag);
                }
            }
        }
        changes.finish([&self.setup.results], None)
    }
}

impl Operator for Windowed {
    fn push(&mut self, _: u8, rows: &Rows, watermark: i64) -> Result<Outcome> {
        let (keys, inputs) = rows.columns().split_at(self.setup.keys.width());
        let keys = self.setup.keys.encode(keys)?;
        let (mut joined, mut positions, mut rejected) = (Vec::new(), Vec::new(), Vec::new());
        for (row, tag) in rows.tags.iter().enumerate() {
            let (window, closed) = (self.setup.plan.window, watermark.max(tag.watermark));
            self.windows.assign(&mut self.slots, keys.get(row), tag.time, closed, &mut joined);
            if joined.len() == positions.len() {
                rejected.push(late(row, tag.time, "is in a window that has closed", closed));
            } else if tag.time < watermark && window.overlap() {
                rejected.extend(window.overtaken(row, tag, watermark));
            }
            positions.resize(joined.len(), row as u32);
        }
        let mut changes = Changes::new();
        self.merge(&mut joined, &mut changes)?;
        if !joined.is_empty() {
            let inputs = Rows::unnamed(inputs.to_vec(), rows.tags.clone())?;
            let one_each = rejected.is_empty() && positions.len() == rows.len();
            self.store.add(&joined, &if one_each { inputs } else { inputs.take(&positions)? })?;
        }
        let updates = if self.setup.plan.updates { self.update(&joined, changes)? } else { Rows::none() };
        Ok(Outcome { rows: Rows::concat(vec![updates, self.advance(watermark, watermark)?])?, rejected })
    }

    fn is_timed(&self) -> bool {
        self.setup.plan.window != Windowing::Running
    }

    fn advance(&mut self, from: i64, to: i64) -> Result<Rows> {
        let mut closed = self.windows.close(&mut self.slots, from, to);
        closed.due.retain(|due| !self.setup.plan.updates && !self.store.is_empty(due.slots[0]));
        let results = self.results(&closed.due)?;
        for id in closed.emptied {
            self.store.clear(id);
            self.slots[id].emitted = None;
        }
        for id in closed.spent {
            self.store.clear(id);
            self.slots.remove(id);
        }
        Ok(results)
    }

    fn next_stop(&self, watermark: i64) -> Option<i64> {
        self.windows.next_stop(watermark)
    }

    fn snapshot(&self, emit: &mut Emit) -> Result<()> {
        let numbers = |numbers: Vec<i64>| Arc::new(Int64Array::from(numbers)) as ArrayRef;
        in_parts(self.slots.iter(), |part| {
            let mut columns = self.setup.keys.decode(part.iter().map(|(_, slot)| &*slot.key))?;
            let fields: [fn(&Slot) -> i64; 4] = [|s| s.extent.start, |s| s.extent.end, |s| s.extent.index, |s| s.rows];
            columns.extend(fields.map(|field| numbers(part.iter().map(|(_, slot)| field(slot)).collect())));
            emit(SLOTS, Rows::unnamed(columns, part.iter().map(|(id, _)| Tag::at(*id as i64)).collect())?)
        })?;
        self.store.snapshot(STORED, emit)?;
        in_parts(self.slots.iter().filter_map(|(id, slot)| Some((id, slot.emitted.as_ref()?))), |part| {
            let mut columns = self.setup.results.decode(part.iter().map(|(_, (result, _))| &**result))?;
            columns.push(numbers(part.iter().map(|(_, (_, time))| *time).collect()));
            emit(EMITTED, Rows::unnamed(columns, part.iter().map(|(id, _)| Tag::at(*id as i64)).collect())?)
        })
    }

    fn load(&mut self, part: u8, rows: &Rows, _: i64) -> Result<()> {
        let ids: Vec<usize> = rows.tags.iter().map(|tag| tag.time as usize).collect();
        let codec = match part {
            STORED => return self.store.load(&ids, rows),
            SLOTS => &self.setup.keys,
            _ => &self.setup.results,
        };
        let (columns, numbers) = rows.columns().split_at(codec.width());
        let encoded = codec.encode(columns)?;
        for (row, id) in ids.into_iter().enumerate() {
            let number = |column: usize| numbers[column].as_primitive::<Int64Type>().value(row);
            if part == SLOTS {
                let extent = Extent { start: number(0), end: number(1), index: number(2) };
                self.slots.put(id, Slot { key: encoded.get(row).into(), extent, rows: number(3), emitted: None });
                self.windows.restore(&self.slots, id);
            } else {
                self.slots[id].emitted = Some((encoded.get(row).into(), number(0)));
            }
        }
        Ok(())
    }

    fn entries(&self) -> usize {
        self.slots.len()
    }
}
