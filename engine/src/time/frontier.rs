//! How far event time has come at the reader of an internal topic.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{DAWN, END};

/// What a writer tells its readers about time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    /// No later row has a time before this.
    pub watermark: i64,
    /// The writer has nothing to read, so nobody should wait for it.
    pub idle: bool,
    /// The writer only passes on what it was told, as all others of its side do. One of them may still be working on
    /// rows when another has passed on the watermark behind those, so none is left out by itself.
    pub relayed: bool,
    /// The writer has just spoken after a silence, before which it had come this far. Its idle neighbours may be about to
    /// speak too, so for now they are left out only up to there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub waking: Option<i64>,
}

impl Default for Progress {
    fn default() -> Self {
        Self { watermark: DAWN, idle: false, relayed: false, waking: None }
    }
}

impl Progress {
    /// How far it takes time past idle neighbours.
    fn alone(self) -> i64 {
        self.waking.map_or(self.watermark, |before| before.min(self.watermark))
    }
}

/// One of the writers of an internal topic: a partition of the segment before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lane {
    /// Which input of a join it feeds.
    pub side: u8,
    pub index: u32,
    /// How many writers this side has.
    pub count: u32,
    /// Its source was made anew, and may have fewer partitions than before.
    pub anew: bool,
}

/// How far all writers of one partition have come.
///
/// Each partition upstream writes its own watermarks among its rows. The reader's is the lowest of those that are not idle:
/// with writers at 12:00 and 12:05, a row of 12:01 may still come.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Frontier {
    sides: BTreeMap<u8, Vec<Progress>>,
}

impl Frontier {
    pub fn update(&mut self, lane: Lane, progress: Progress) {
        let lanes = self.sides.entry(lane.side).or_default();
        // A writer may not know yet that its topic has grown. Only one that starts on a new topic makes the count fall.
        let count = lane.count.max(lane.index + 1) as usize;
        lanes.resize(if lane.anew { count } else { count.max(lanes.len()) }, Progress::default());
        let known = &mut lanes[lane.index as usize];
        *known = Progress { watermark: known.watermark.max(progress.watermark), ..progress };
    }

    pub fn progress(&self, sides: usize) -> Progress {
        if self.sides.len() < sides {
            return Progress::default();
        }
        Progress { relayed: true, ..lowest(self.sides.values().flat_map(|lanes| voices(lanes)).collect()) }
    }
}

/// The lowest watermark of the writers at work. When all are idle it is the highest, which is where leaving them out one
/// by one can end up, and does not depend on the order in which they fell silent.
pub(super) fn lowest(mut lanes: Vec<Progress>) -> Progress {
    lanes.retain(|lane| lane.watermark != END);
    let (all, at_work) = (|| lanes.iter().map(|lane| lane.watermark), || lanes.iter().filter(|lane| !lane.idle));
    let alone = at_work().map(|lane| lane.alone()).min();
    let (watermark, idle) = match (alone, all().max()) {
        (Some(alone), _) => (all().min().map_or(alone, |lowest| lowest.max(alone)), false),
        (None, Some(highest)) => (highest, true),
        (None, None) => (END, false),
    };
    Progress { watermark, idle, relayed: false, waking: alone.filter(|_| at_work().any(|lane| lane.waking.is_some())) }
}

/// The lanes of one side, of which those that relay speak as one.
pub(super) fn voices(lanes: &[Progress]) -> impl Iterator<Item = Progress> {
    let together = |a: Progress, b: Progress| Progress {
        watermark: a.watermark.min(b.watermark),
        idle: a.idle && b.idle,
        waking: a.waking.or(b.waking).map(|_| a.alone().min(b.alone())),
        ..a
    };
    let relayed = lanes.iter().copied().filter(|lane| lane.relayed).reduce(together);
    lanes.iter().copied().filter(|lane| !lane.relayed).chain(relayed)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn watermark(relayed: bool, lanes: [(i64, bool); 2]) -> i64 {
        let mut frontier = Frontier::default();
        for ((watermark, idle), index) in lanes.into_iter().zip(0..) {
            frontier.update(
                Lane { side: 0, index, count: 2, anew: false },
                Progress { watermark, idle, relayed, waking: None },
            );
        }
        frontier.progress(1).watermark
    }

    #[test]
    fn an_idle_source_partition_is_left_out_but_not_a_lane_that_has_yet_to_pass_on_the_news() {
        assert_eq!(watermark(false, [(10, true), (50, false)]), 50);
        assert_eq!(watermark(true, [(10, true), (50, false)]), 10);
        assert_eq!(watermark(true, [(10, true), (50, true)]), 10);
    }

    #[test]
    fn a_lane_that_wakes_passes_an_idle_one_only_as_far_as_it_had_come_before() {
        let lane = |watermark, idle, waking| Progress { watermark, idle, relayed: false, waking };
        let beside_idle = |waking| lowest(vec![lane(10, true, None), lane(90, false, waking)]).watermark;
        assert_eq!([Some(5), Some(30), None].map(beside_idle), [10, 30, 90]);
        assert_eq!(lowest(vec![lane(80, false, Some(10)), lane(90, false, Some(5))]).watermark, 80);
    }
}
