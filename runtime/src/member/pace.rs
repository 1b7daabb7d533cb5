//! When a member waits, commits, and believes a silence. These decisions take values, and do no I/O.

use std::time::{Duration, Instant};

use crate::connector::Intake;

/// A member that keeps up commits no more often than this, which spares the broker.
pub const PACE: Duration = Duration::from_millis(10);
/// From so many records in a transaction on, an empty queue is most often just the gap between two fetches.
const UNDER_LOAD: usize = 5000;
/// How long the log's word on a silent partition holds.
const RECHECK: Duration = Duration::from_millis(500);

/// What one round of the loop leaves for the next.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pacer {
    /// Something is due without further input, such as a window to close or a dead letter to take again.
    pub has_work: bool,
    /// The input of a bounded run is all read.
    pub has_ended: bool,
    /// Records since the last commit.
    pub load: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Commit {
    /// There is nothing to commit.
    Needless,
    Later,
    /// More waits, but the transaction is old or large.
    Due,
    /// Nothing waits, so there is time to spare.
    CaughtUp,
}

impl Pacer {
    pub fn is_done(self) -> bool {
        self.has_ended && !self.has_work
    }

    /// How long a poll may wait for records.
    pub fn wait(self, is_open: bool, is_backfilling: bool) -> Duration {
        Duration::from_millis(match is_open {
            _ if self.has_work || is_backfilling => 0,
            true if self.load < UNDER_LOAD => 0,
            true => 20,
            false => 100,
        })
    }

    /// `is_drained` says that the last poll gave no record.
    pub fn commit(self, is_open: bool, is_due: bool, is_drained: bool) -> Commit {
        match () {
            () if !is_open => Commit::Needless,
            () if is_drained && !self.has_work => Commit::CaughtUp,
            () if is_due => Commit::Due,
            () => Commit::Later,
        }
    }
}

/// Checks that a partition is silent before a deadline acts on that. Its records may have come while the member was busy.
#[derive(Default)]
pub struct Silence {
    /// When the log was last asked whether the partition has more, and what it said.
    answer: Option<(Instant, bool)>,
}

impl Silence {
    /// `due_in` is the time until the partition's deadline, in microseconds.
    pub fn confirm(
        &mut self,
        intake: Intake,
        due_in: Option<i64>,
        now: Instant,
        has_more: impl FnOnce() -> bool,
    ) -> Intake {
        if intake != Intake::CaughtUp || due_in.is_none_or(|time| time >= RECHECK.as_micros() as i64) {
            return intake;
        }
        self.answer.take_if(|(asked, _)| now - *asked > RECHECK);
        if self.answer.get_or_insert_with(|| (now, has_more())).1 { Intake::Reading } else { intake }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const IDLE: Pacer = Pacer { has_work: false, has_ended: false, load: 0 };
    const BUSY: Pacer = Pacer { has_work: true, ..IDLE };

    #[test]
    fn a_poll_waits_only_when_nothing_could_be_done_or_committed_meanwhile() {
        let waits = |pacer: Pacer, is_open, is_backfilling| pacer.wait(is_open, is_backfilling).as_millis();
        assert_eq!(waits(IDLE, false, false), 100);
        assert_eq!([waits(BUSY, false, false), waits(IDLE, false, true), waits(IDLE, true, false)], [0; 3]);
        assert_eq!(waits(Pacer { load: UNDER_LOAD, ..IDLE }, true, false), 20, "the next fetch is on its way");
    }

    #[test]
    fn a_member_commits_when_it_has_caught_up_and_under_load_when_that_is_due() {
        assert_eq!(IDLE.commit(false, false, true), Commit::Needless);
        assert_eq!([false, true].map(|is_due| IDLE.commit(true, is_due, true)), [Commit::CaughtUp; 2]);
        assert_eq!([false, true].map(|is_due| IDLE.commit(true, is_due, false)), [Commit::Later, Commit::Due]);
        assert_eq!([false, true].map(|is_due| BUSY.commit(true, is_due, true)), [Commit::Later, Commit::Due]);
    }

    #[test]
    fn a_bounded_run_ends_only_when_its_last_windows_have_closed() {
        assert_eq!([IDLE, BUSY].map(|pacer| Pacer { has_ended: true, ..pacer }.is_done()), [true, false]);
        assert!(!IDLE.is_done());
    }

    #[test]
    fn the_log_is_asked_about_a_silence_only_near_a_deadline_and_seldom() {
        let (mut silence, now, unasked) = (Silence::default(), Instant::now(), || panic!("the log was asked"));
        for (intake, due_in) in [(Intake::Ended, Some(0)), (Intake::CaughtUp, None), (Intake::CaughtUp, Some(600_000))]
        {
            assert_eq!(silence.confirm(intake, due_in, now, unasked), intake);
        }
        assert_eq!(silence.confirm(Intake::CaughtUp, Some(0), now, || true), Intake::Reading);
        assert_eq!(silence.confirm(Intake::CaughtUp, Some(0), now + RECHECK, unasked), Intake::Reading);
        assert_eq!(silence.confirm(Intake::CaughtUp, Some(0), now + 2 * RECHECK, || false), Intake::CaughtUp);
    }
}
