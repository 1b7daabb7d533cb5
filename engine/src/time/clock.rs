//! The watermark of one source partition: the highest time that it believes, less the delay.
//!
//! A row far ahead of those before it may come from a wrong clock, and would make its neighbours late. So it is believed
//! only when the next row agrees, or when none follows.

use serde::{Deserialize, Serialize};

use super::{DAWN, Progress};
use crate::settings::EventTime;

/// A row that is so far ahead of all before it needs a witness.
const FAR: i64 = 60_000_000;
/// So does one that is so far ahead of both them and the clock.
const SKEW: i64 = 1_000_000;
/// Ahead of the clock, so many rows in a row must agree.
const CROWD: u32 = 10;
/// How long a row waits for a neighbour that disagrees.
const GRACE: i64 = 2_000_000;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SourceClock {
    highest: Option<i64>,
    /// By the clock: when a record last came.
    heard: Option<i64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    leap: Option<Leap>,
    /// By the clock: until when it is [`Progress::waking`]. With that goes its watermark before the silence ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    waking: Option<(i64, i64)>,
}

/// The last rows, whose times are not believed yet.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Leap {
    lowest: i64,
    highest: i64,
    rows: u32,
}

impl SourceClock {
    fn watermark(&self, settings: &EventTime, run_on: i64) -> i64 {
        self.highest.map_or(DAWN, |highest| (highest + run_on).saturating_sub(settings.delay.micros()))
    }

    pub fn has_rows(&self) -> bool {
        self.highest.is_some() || self.leap.is_some()
    }

    /// Takes a row's time, and gives the watermark that the row meets.
    pub fn admit(&mut self, time: i64, settings: &EventTime, now: i64) -> i64 {
        let near = |time: i64| if time > now + SKEW { SKEW } else { FAR };
        if let Some(Leap { lowest, highest, rows }) = self.leap.take() {
            if lowest.min(time) > now + SKEW && rows + 1 < CROWD {
                self.leap = Some(Leap { lowest: lowest.min(time), highest: highest.max(time), rows: rows + 1 });
                return self.watermark(settings, 0);
            }
            self.highest = self.highest.max(Some(if time >= lowest - near(lowest) { lowest } else { time }));
        }
        let watermark = self.watermark(settings, 0);
        match self.highest {
            Some(highest) if time <= highest + near(time) => self.highest = Some(highest.max(time)),
            _ => self.leap = Some(Leap { lowest: time, highest: time, rows: 1 }),
        }
        watermark
    }

    /// A record has come. Partitions fall idle at slightly different times, so half of that silence counts as a sleep.
    pub fn hear(&mut self, settings: &EventTime, now: i64) {
        let (silence, patience) =
            (self.heard.replace(now).map_or(0, |heard| now - heard), settings.idle_after.micros());
        if silence >= patience / 2 {
            self.waking = Some((now + silence.min(patience), self.watermark(settings, 0)));
        }
    }

    /// When, by the clock, a leap is believed for want of a witness against it.
    fn belief(&self, settings: &EventTime) -> Option<i64> {
        let (leap, heard) = self.leap.zip(self.heard)?;
        Some((heard + GRACE.min(settings.idle_after.micros())).max(leap.highest - SKEW))
    }

    /// When, by the clock, its progress changes without a record.
    pub fn deadline(&self, settings: &EventTime, idle: bool) -> Option<i64> {
        let changes = !idle || (settings.follow_clock && self.highest.is_some());
        let silent = self.heard.filter(|_| changes).map(|heard| heard.saturating_add(settings.idle_after.micros()));
        [silent, self.belief(settings), self.waking.map(|(until, _)| until)].into_iter().flatten().min()
    }

    /// `caught_up` says that the partition is read to its end: a reader that is merely behind is never idle.
    pub fn progress(&mut self, settings: &EventTime, now: i64, caught_up: bool) -> Progress {
        let silence = now - *self.heard.get_or_insert(now);
        if caught_up && self.belief(settings).is_some_and(|due| due <= now) {
            self.highest = self.highest.max(self.leap.take().map(|leap| leap.highest));
        }
        self.waking.take_if(|(until, _)| *until <= now);
        let idle = caught_up && silence >= settings.idle_after.micros();
        // Whole seconds, so that an idle stage commits once a second and not at every turn.
        let run_on = if idle && settings.follow_clock { silence - silence % 1_000_000 } else { 0 };
        let waking = self.waking.map(|(_, before)| before);
        Progress { watermark: self.watermark(settings, run_on), idle, relayed: false, waking }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: i64 = 1_000_000;
    const NOW: i64 = 1_000_000 * SECOND;

    /// The watermarks after these rows, at once and after a silence. All are seconds from now.
    fn watermarks(times: &[i64], silence: i64) -> [i64; 2] {
        let settings = serde_json::from_str(r#"{"column": "t", "idleAfter": "1m"}"#).unwrap();
        let mut clock = SourceClock::default();
        clock.hear(&settings, NOW);
        for time in times {
            clock.admit(NOW + time * SECOND, &settings, NOW);
        }
        [0, silence].map(|later| (clock.progress(&settings, NOW + later * SECOND, true).watermark - NOW) / SECOND)
    }

    #[test]
    fn a_leap_counts_once_a_row_agrees_or_none_follows() {
        assert_eq!(watermarks(&[-9000, -8999, -100, -8998], 5), [-8998, -8998]);
        assert_eq!(watermarks(&[-9000, -8999, -100, -110], 5), [-100, -100]);
        assert_eq!(watermarks(&[-9000, -8999, -100], 5), [-8999, -100]);
    }

    #[test]
    fn a_fast_clock_is_believed_only_in_a_crowd_or_when_its_time_has_come() {
        assert_eq!(watermarks(&[-2, -1, 20, 0], 5), [0, 0]);
        assert_eq!(watermarks(&[-2, -1, 3300, 3301], 600), [-1, -1]);
        assert_eq!(watermarks(&[-2, -1, 3300, 3301], 3301), [-1, 3301]);
        assert_eq!(watermarks(&[3300; 10], 0), [3300, 3300]);
    }
}
