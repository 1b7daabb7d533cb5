//! Session windows: a key's window lasts until it has been silent for a gap. A row between two sessions joins them.
//!
//! A key's last closed session is remembered for one more gap, since a row that would have been part of it is late.

use foldhash::HashMap;

use super::slots::{Closed, Due, Slots, Windows};
use crate::state::{Key, Timers};
use crate::step::window::Extent;

struct Open {
    key: Key,
    /// Slots, in the order of time.
    sessions: Vec<usize>,
    armed: Option<i64>,
}

pub struct Sessions {
    gap: i64,
    keys: HashMap<Key, Open>,
    timers: Timers,
}

impl Sessions {
    pub fn new(gap: i64) -> Self {
        Self { gap, keys: HashMap::default(), timers: Timers::default() }
    }
}

impl Windows for Sessions {
    fn assign(&mut self, slots: &mut Slots, key: &[u8], time: i64, watermark: i64, joined: &mut Vec<usize>) {
        let own = Extent { start: time, end: time + self.gap, index: 0 };
        let overlapping = self.keys.get_mut(key).and_then(|open| {
            let first = open.sessions.partition_point(|&id| slots[id].extent.end <= own.start);
            let last = open.sessions.partition_point(|&id| slots[id].extent.start < own.end);
            (first < last).then_some((open, first, last))
        });
        match overlapping {
            Some((open, first, _)) if slots[open.sessions[first]].extent.end <= watermark => {}
            Some((open, first, last)) => {
                let id = open.sessions[first];
                let end = slots[open.sessions[last - 1]].extent.end.max(own.end);
                slots[id].extent = Extent { start: slots[id].extent.start.min(time), end, index: 0 };
                slots.merges.extend(open.sessions.drain(first + 1..last).map(|from| (from, id)));
                joined.push(id);
            }
            None if own.end > watermark => {
                let id = slots.open(self.keys.get(key).map_or_else(|| key.into(), |open| open.key.clone()), own);
                self.restore(slots, id);
                joined.push(id);
            }
            None => {}
        }
    }

    fn close(&mut self, slots: &mut Slots, _: i64, to: i64) -> Closed {
        let mut closed = Closed::default();
        while let Some((due, key)) = self.timers.pop(to) {
            let Some(open) = self.keys.get_mut(&key).filter(|open| open.armed == Some(due)) else { continue };
            let over = open.sessions.partition_point(|&id| slots[id].extent.end <= to);
            let forgotten = open.sessions.last().map(|&last| slots[last].extent.end.saturating_add(self.gap));
            let kept = usize::from(over > 0 && forgotten > Some(to));
            open.sessions.drain(..over - kept).for_each(|id| closed.whole(slots, id));
            for &id in &open.sessions[..kept] {
                closed.due.push(Due { slots: vec![id], extent: slots[id].extent });
                closed.emptied.push(id);
            }
            open.armed = None;
            match open.sessions.get(kept).map(|&next| slots[next].extent.end).or(forgotten.filter(|_| kept > 0)) {
                Some(due) => self.timers.set(&key, &mut open.armed, due),
                None => drop(self.keys.remove(&key)),
            }
        }
        closed
    }

    fn restore(&mut self, slots: &Slots, id: usize) {
        let (key, extent) = (&slots[id].key, slots[id].extent);
        let open = self.keys.entry(key.clone()).or_insert_with(|| Open {
            key: key.clone(),
            sessions: Vec::new(),
            armed: None,
        });
        open.sessions.insert(open.sessions.partition_point(|&other| slots[other].extent.start < extent.start), id);
        self.timers.set(key, &mut open.armed, extent.end);
    }
}
