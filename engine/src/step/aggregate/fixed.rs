//! Windows whose bounds follow from a row's time alone: tumbling, hopping, `same`, and the one window of a running
//! aggregate.

use std::collections::BTreeMap;

use foldhash::fast::RandomState;
use indexmap::IndexMap;

use super::slots::{Closed, Due, Slot, Slots, Windows};
use crate::state::Key;
use crate::step::window::{Extent, Hop, Windowing};

type Keys = IndexMap<Key, usize, RandomState>;

fn slot_of(keys: &mut Keys, slots: &mut Slots, key: &[u8], extent: Extent) -> usize {
    keys.get(key).copied().unwrap_or_else(|| {
        let id = slots.open(key.into(), extent);
        keys.insert(slots[id].key.clone(), id);
        id
    })
}

/// A slot for each key and window.
pub struct Separate {
    windowing: Windowing,
    /// By the window's end.
    open: BTreeMap<i64, Keys>,
}

impl Separate {
    pub fn new(windowing: Windowing) -> Self {
        Self { windowing, open: BTreeMap::new() }
    }
}

impl Windows for Separate {
    fn assign(&mut self, slots: &mut Slots, key: &[u8], time: i64, watermark: i64, joined: &mut Vec<usize>) {
        let mut join =
            |extent: Extent| joined.push(slot_of(self.open.entry(extent.end).or_default(), slots, key, extent));
        match self.windowing {
            Windowing::Hop { size, every } => {
                let hop = Hop { size, every };
                let ends = (hop.next_end(time)..=hop.last_end(time)).step_by(every as usize);
                ends.filter(|end| *end > watermark).for_each(|end| join(hop.ending(end)));
            }
            Windowing::Same { size } if time >= watermark => {
                join(Extent { start: time + 1 - size, end: time + 1, index: 0 })
            }
            Windowing::Calendar(calendar) => {
                let windows = (1..=calendar.cells).map(|nth| calendar.window(time, nth));
                windows
                    .filter(|(_, end)| *end > watermark)
                    .for_each(|(start, end)| join(Extent { start, end, index: 0 }));
            }
            Windowing::SameCalendar(calendar) if time >= watermark => {
                join(Extent { start: calendar.window(time, 1).0, end: time + 1, index: 0 })
            }
            Windowing::Running => join(Extent::default()),
            _ => {}
        }
    }

    fn close(&mut self, slots: &mut Slots, _: i64, to: i64) -> Closed {
        let mut closed = Closed::default();
        while let Some(window) = self.open.first_entry().filter(|window| *window.key() <= to) {
            if self.windowing == Windowing::Running {
                break;
            }
            window.remove().into_values().for_each(|id| closed.whole(slots, id));
        }
        closed
    }

    fn restore(&mut self, slots: &Slots, id: usize) {
        self.open.entry(slots[id].extent.end).or_default().insert(slots[id].key.clone(), id);
    }

    fn forget(&mut self, slot: &Slot) {
        self.open.get_mut(&slot.extent.end).map(|keys| keys.swap_remove(&slot.key));
    }
}

/// A slot for each key and pane, which all windows that hold the pane share. Rows also join blocks of 16 panes, of 256
/// and so on, so that a window is made of a few dozen slots however many panes it has.
pub struct Shared {
    hop: Hop,
    /// Panes first. Each level has the length of its stretches, and those by their start.
    levels: Vec<(i64, BTreeMap<i64, Keys>)>,
    /// Panes of the rows that have missed some of their windows: by the end of the first that has them, and their start.
    stragglers: BTreeMap<(i64, i64), Keys>,
}

impl Shared {
    pub fn new(hop: Hop) -> Self {
        let longer = |length: &i64| length.checked_mul(16).filter(|length| *length <= hop.size / 2);
        let levels = std::iter::successors(Some(hop.pane()), longer).map(|length| (length, BTreeMap::new())).collect();
        Self { hop, levels, stragglers: BTreeMap::new() }
    }

    /// Visits the fewest stretches that make up a span, in the order of time.
    fn cover<'a>(&'a self, level: usize, from: i64, to: i64, visit: &mut dyn FnMut(&'a Keys)) {
        let (length, stretches) = &self.levels[level];
        let (first, last) = (from + (-from).rem_euclid(*length), to - to.rem_euclid(*length));
        match level.checked_sub(1) {
            Some(lower) if first >= last => self.cover(lower, from, to, visit),
            lower => {
                lower.into_iter().for_each(|lower| self.cover(lower, from, first, visit));
                stretches.range(first..last).for_each(|(_, keys)| visit(keys));
                lower.into_iter().for_each(|lower| self.cover(lower, last, to, visit));
            }
        }
    }
}

impl Windows for Shared {
    fn assign(&mut self, slots: &mut Slots, key: &[u8], time: i64, watermark: i64, joined: &mut Vec<usize>) {
        if time < watermark && self.hop.next_end(time) <= watermark {
            let (first, start) = (self.hop.next_end(watermark.min(time + self.hop.size)), self.hop.pane_of(time));
            if first <= self.hop.last_end(time) {
                let extent = Extent { start, end: start + self.hop.pane(), index: first - start };
                joined.push(slot_of(self.stragglers.entry((first, start)).or_default(), slots, key, extent));
            }
            return;
        }
        for (length, stretches) in &mut self.levels {
            let start = time - time.rem_euclid(*length);
            if self.hop.last_end(start) > watermark {
                let extent = Extent { start, end: start + *length, index: 0 };
                joined.push(slot_of(stretches.entry(start).or_default(), slots, key, extent));
            }
        }
    }

    fn close(&mut self, _: &mut Slots, mut from: i64, to: i64) -> Closed {
        let mut closed = Closed::default();
        while let Some(end) = self.next_stop(from).filter(|end| *end <= to) {
            let mut parts: IndexMap<&Key, Vec<usize>, RandomState> = IndexMap::default();
            self.cover(self.levels.len() - 1, end - self.hop.size, end, &mut |keys| {
                keys.iter().for_each(|(key, id)| parts.entry(key).or_default().push(*id));
            });
            for (key, id) in self.stragglers.range(..=(end, i64::MAX)).flat_map(|(_, keys)| keys) {
                parts.entry(key).or_default().push(*id);
            }
            closed.due.extend(parts.into_values().map(|slots| Due { slots, extent: self.hop.ending(end) }));
            let passed = self.stragglers.extract_if(.., |(_, start), _| self.hop.last_end(*start) <= end);
            closed.spent.extend(passed.flat_map(|(_, keys)| keys.into_values()));
            for (_, stretches) in &mut self.levels {
                while let Some(first) = stretches.first_entry().filter(|first| self.hop.last_end(*first.key()) <= end) {
                    closed.spent.extend(first.remove().into_values());
                }
            }
            from = end;
        }
        closed
    }

    fn restore(&mut self, slots: &Slots, id: usize) {
        let Extent { start, end, index } = slots[id].extent;
        if index > 0 {
            self.stragglers.entry((start + index, start)).or_default().insert(slots[id].key.clone(), id);
            return;
        }
        for (_, stretches) in self.levels.iter_mut().filter(|(length, _)| *length == end - start) {
            stretches.entry(start).or_default().insert(slots[id].key.clone(), id);
        }
    }

    fn next_stop(&self, watermark: i64) -> Option<i64> {
        let firsts =
            self.levels[0].1.keys().take(1).copied().chain(self.stragglers.keys().take(1).map(|(end, _)| end - 1));
        firsts.min().map(|first| self.hop.next_end(watermark.max(first)))
    }
}
