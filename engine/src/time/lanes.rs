//! Follows the writers of one partition, each by itself.
//!
//! Rows that were in order in six partitions are not once those share four. So each row names its **lane**: the way by
//! which it came into the partition. `1:2/0:3` is the second of two writers, and there the first of three partitions.
//! Since a lane also says how many others there are, a reader waits for those that it has not heard yet.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::clock::SourceClock;
use super::frontier::{lowest, voices};
use super::{DAWN, END, Progress};
use crate::settings::EventTime;

/// More than partitions can be. It keeps a header that is not ours from taking the memory.
const MOST_FORKS: usize = 1 << 16;
const DEEPEST: usize = 16;

/// One step of a lane. Where there is only one way, it is empty.
pub fn fork(index: u32, count: u32) -> String {
    if count > 1 { format!("{index}:{count}") } else { String::new() }
}

/// What a row of a dataset says about time, as text.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stamp<'a> {
    pub lane: &'a str,
    /// If its writer has event time: the row's time and [watermark](crate::Tag::watermark), and how far the lane has come.
    pub timed: Option<(i64, i64, Progress)>,
}

impl<'a> Stamp<'a> {
    pub fn read(text: &'a str) -> Self {
        let mut words = text.split(' ');
        let lane = words.next().unwrap_or_default();
        let mut number = || words.next().and_then(|word| if word == "-" { Some(DAWN) } else { word.parse().ok() });
        let numbers = (|| Some((number()?, number()?, number()?)))();
        let flags = words.next().unwrap_or_default();
        let (relayed, waking) =
            (flags.contains('r'), flags.split_once('w').and_then(|(_, before)| before.parse().ok()));
        let timed =
            numbers.map(|(time, met, watermark)| (time, met, Progress { watermark, idle: false, relayed, waking }));
        Self { lane, timed }
    }
}

impl fmt::Display for Stamp<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.lane)?;
        let Some((time, met, Progress { watermark, relayed, waking, .. })) = self.timed else { return Ok(()) };
        for number in [time, met, watermark] {
            if number == DAWN { f.write_str(" -") } else { write!(f, " {number}") }?;
        }
        f.write_str(if relayed { " r" } else { " " })?;
        waking.map_or(Ok(()), |before| write!(f, "w{before}"))
    }
}

/// Where a reader takes its watermarks from.
#[derive(Clone, Copy, Default)]
pub struct Timekeeping<'a> {
    /// Its own time column.
    pub own: Option<&'a EventTime>,
    /// It takes its writers' watermarks, less so much.
    pub inherited: Option<i64>,
}

/// A lane, and those into which it forks.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Lanes {
    #[serde(flatten)]
    pub(crate) clock: SourceClock,
    /// What its writer has last said, and when, in milliseconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    told: Option<(Progress, i64)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    forks: Vec<Self>,
    /// Of the whole partition: no record will come any more.
    #[serde(default)]
    pub ended: bool,
}

impl Lanes {
    /// Where an edit has changed the number of writers, their lanes start anew.
    pub(crate) fn at(&mut self, lane: &str) -> &mut Self {
        let forks = lane.split('/').filter_map(|fork| {
            let (index, count) = fork.split_once(':')?;
            Some((index.parse().ok()?, count.parse().ok()?))
                .filter(|(index, count)| index < count && *count <= MOST_FORKS)
        });
        forks.take(DEEPEST).fold(self, |lanes, (index, count): (usize, usize)| {
            if lanes.forks.len() != count {
                *lanes = Self { forks: vec![Self::default(); count], ended: lanes.ended, ..Self::default() };
            }
            &mut lanes.forks[index]
        })
    }

    /// A record has come that was written at a time in milliseconds.
    pub fn hear(&mut self, stamp: Stamp, written: i64, keeping: Timekeeping, now: i64) {
        match (stamp.timed.filter(|_| keeping.inherited.is_some()), keeping.own) {
            (Some((.., progress)), _) => self.tell(stamp.lane, progress, written, keeping),
            (None, Some(settings)) => self.at(stamp.lane).clock.hear(settings, now),
            (None, None) => {}
        }
    }

    /// A writer says how far it has come, as of a time in milliseconds. All that it wrote before has been read.
    pub fn tell(&mut self, lane: &str, mut progress: Progress, written: i64, keeping: Timekeeping) {
        // The writer may be edited to read another file, which a reader with a time of its own must still take.
        if progress.watermark == END && keeping.own.is_some() {
            progress = Progress { watermark: DAWN, idle: true, ..progress };
        }
        let lane = self.at(lane);
        // It had forks while its writer was another.
        lane.forks.clear();
        let (known, when) = lane.told.get_or_insert((progress, written));
        let watermark = known.watermark.max(progress.watermark);
        (*known, *when) =
            (Progress { watermark, ..if written >= *when { progress } else { *known } }, written.max(*when));
    }

    /// Whether it has rows of its own. If it forks, that is only while its writer is being edited.
    fn speaks(&self) -> bool {
        self.forks.is_empty() || self.clock.has_rows()
    }

    fn gather(&mut self, keeping: Timekeeping, now: i64, caught_up: bool, all: &mut Vec<Progress>) {
        let progress = match (self.told, keeping.inherited, keeping.own) {
            (Some((told, _)), Some(delay), _) => {
                let watermark = if told.watermark == END { END } else { told.watermark.saturating_sub(delay) };
                let waking = told.waking.map(|before| before.saturating_sub(delay));
                Progress { watermark, idle: told.idle && caught_up, waking, ..told }
            }
            (_, inherited, Some(own)) if inherited.is_none() || self.clock.has_rows() => {
                self.clock.progress(own, now, caught_up)
            }
            _ => Progress::default(),
        };
        all.extend(self.speaks().then_some(progress));
        self.forks.iter_mut().for_each(|fork| fork.gather(keeping, now, caught_up, all));
    }

    /// That of the lowest lane. `caught_up` says that the partition is read to its end.
    pub fn progress(&mut self, keeping: Timekeeping, now: i64, caught_up: bool) -> Progress {
        if self.ended {
            return Progress { watermark: END, ..Progress::default() };
        }
        let mut all = Vec::new();
        self.gather(keeping, now, caught_up, &mut all);
        Progress { relayed: all.iter().all(|lane| lane.relayed), ..lowest(voices(&all).collect()) }
    }

    /// When, by the clock, its progress changes without a record. `idle` says that it is so already.
    pub fn deadline(&self, keeping: Timekeeping, idle: bool) -> Option<i64> {
        let is_own = self.speaks() && (keeping.inherited.is_none() || (self.told.is_none() && self.clock.has_rows()));
        let own = keeping.own.filter(|_| is_own).and_then(|own| self.clock.deadline(own, idle));
        self.forks.iter().filter_map(|fork| fork.deadline(keeping, idle)).chain(own).min().filter(|_| !self.ended)
    }
}
