//! A slot is one key in one window or pane. Its aggregates are in a store, under its number.

use std::sync::Arc;

use arrow::array::ArrayRef;

use crate::state::{Emit, Key};
use crate::step::window::Extent;
use crate::{Result, Rows};

pub struct Slot {
    pub key: Key,
    pub extent: Extent,
    /// Of count windows: the rows so far.
    pub rows: i64,
    /// With `emit: updates`: the last result and its time.
    pub emitted: Option<(Arc<[u8]>, i64)>,
}

#[derive(Default)]
pub struct Slots {
    slots: Vec<Option<Slot>>,
    /// May also name slots that a restore has filled since.
    free: Vec<usize>,
    len: usize,
    /// Sessions that the batch at hand has joined to others: from, into.
    pub merges: Vec<(usize, usize)>,
}

impl Slots {
    pub fn open(&mut self, key: Key, extent: Extent) -> usize {
        let free = std::iter::from_fn(|| self.free.pop()).find(|&id| self.slots[id].is_none());
        let id = free.unwrap_or(self.slots.len());
        self.put(id, Slot { key, extent, rows: 0, emitted: None });
        id
    }

    pub fn put(&mut self, id: usize, slot: Slot) {
        self.free.extend(self.slots.len()..id);
        self.slots.resize_with(self.slots.len().max(id + 1), || None);
        self.slots[id] = Some(slot);
        self.len += 1;
    }

    pub fn remove(&mut self, id: usize) {
        self.slots[id] = None;
        self.free.push(id);
        self.len -= 1;
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &Slot)> {
        self.slots.iter().enumerate().filter_map(|(id, slot)| Some((id, slot.as_ref()?)))
    }
}

impl std::ops::Index<usize> for Slots {
    type Output = Slot;

    fn index(&self, id: usize) -> &Slot {
        self.slots[id].as_ref().expect("windows refer only to open slots")
    }
}

impl std::ops::IndexMut<usize> for Slots {
    fn index_mut(&mut self, id: usize) -> &mut Slot {
        self.slots[id].as_mut().expect("windows refer only to open slots")
    }
}

/// One result to compute, from one slot or from a key's panes.
pub struct Due {
    pub slots: Vec<usize>,
    pub extent: Extent,
}

/// Windows that have closed, and the slots that nothing needs any more.
#[derive(Default)]
pub struct Closed {
    pub due: Vec<Due>,
    pub spent: Vec<usize>,
    /// Those that stay without their rows, to tell which rows are late.
    pub emptied: Vec<usize>,
}

impl Closed {
    pub fn whole(&mut self, slots: &Slots, id: usize) {
        self.due.push(Due { slots: vec![id], extent: slots[id].extent });
        self.spent.push(id);
    }
}

/// Decides which slots a row joins and when they close.
pub trait Windows: Send {
    /// Adds the row's slots to `joined`; none if it is late.
    fn assign(&mut self, slots: &mut Slots, key: &[u8], time: i64, watermark: i64, joined: &mut Vec<usize>);

    /// What has closed while the watermark moved. After each batch it is called with the watermark standing still.
    fn close(&mut self, slots: &mut Slots, from: i64, to: i64) -> Closed;

    /// Takes a slot from a snapshot.
    fn restore(&mut self, slots: &Slots, id: usize);

    /// Lets go of a slot whose rows were all taken back.
    fn forget(&mut self, _slot: &Slot) {}

    fn next_stop(&self, _watermark: i64) -> Option<i64> {
        None
    }
}

/// Holds the aggregates of slots.
pub trait Store: Send {
    /// Adds each row to the slot at the same position, or takes it back.
    fn add(&mut self, slots: &[usize], rows: &Rows) -> Result<()>;

    fn absorb(&mut self, from: usize, into: usize) -> Result<()>;

    fn is_empty(&self, slot: usize) -> bool;

    fn values(&mut self, due: &[Due]) -> Result<Vec<ArrayRef>>;

    fn clear(&mut self, slot: usize);

    /// Emits its content as part `part`, with each row's slot as its time.
    fn snapshot(&self, part: u8, emit: &mut Emit) -> Result<()>;

    fn load(&mut self, slots: &[usize], rows: &Rows) -> Result<()>;
}
