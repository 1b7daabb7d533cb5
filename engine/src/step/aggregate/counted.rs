//! Count windows: each holds a key's next so many rows, in the order of their arrival.

use foldhash::HashMap;

use super::slots::{Closed, Slots, Windows};
use crate::state::Key;
use crate::step::window::Extent;
use crate::time::END;

const NO_ROWS: Extent = Extent { start: i64::MAX, end: i64::MIN, index: 0 };

pub struct Counted {
    size: i64,
    /// Whether windows are numbered. Then a key keeps an empty slot between two, to know the next number.
    numbered: bool,
    open: HashMap<Key, usize>,
    full: Vec<usize>,
}

impl Counted {
    pub fn new(size: u32, numbered: bool) -> Self {
        Self { size: size.into(), numbered, open: HashMap::default(), full: Vec::new() }
    }

    fn start(&mut self, slots: &mut Slots, key: Key, index: i64) -> usize {
        let id = slots.open(key, Extent { index, ..NO_ROWS });
        self.restore(slots, id);
        id
    }
}

impl Windows for Counted {
    fn assign(&mut self, slots: &mut Slots, key: &[u8], time: i64, _: i64, joined: &mut Vec<usize>) {
        let id = self.open.get(key).copied().unwrap_or_else(|| self.start(slots, key.into(), 0));
        joined.push(id);
        let slot = &mut slots[id];
        slot.extent = Extent { start: slot.extent.start.min(time), end: slot.extent.end.max(time + 1), ..slot.extent };
        slot.rows += 1;
        if slot.rows == self.size {
            let (key, next) = (slot.key.clone(), slot.extent.index + 1);
            self.full.push(id);
            self.open.remove(&key);
            if self.numbered {
                self.start(slots, key, next);
            }
        }
    }

    fn close(&mut self, slots: &mut Slots, _: i64, to: i64) -> Closed {
        if to == END {
            let mut rest: Vec<usize> = self.open.drain().map(|(_, id)| id).collect();
            rest.sort_unstable();
            self.full.extend(rest);
        }
        let mut closed = Closed::default();
        self.full.drain(..).for_each(|id| closed.whole(slots, id));
        closed
    }

    fn restore(&mut self, slots: &Slots, id: usize) {
        self.open.insert(slots[id].key.clone(), id);
    }
}
