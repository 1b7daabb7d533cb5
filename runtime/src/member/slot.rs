//! One partition of a member's input.

use super::pace::Silence;
use super::start::Beginning;
use crate::connector::Intake;
use crate::exchange::pieces::Joiner;
use crate::exchange::stamps::Hearing;

/// A partition that the member holds: the handler's task for it, and how far it is read.
pub(super) struct Slot<T> {
    pub task: T,
    pub offset: i64,
    /// As [`Fetched::epoch`](tailrace_log::Fetched::epoch).
    pub epoch: Option<i32>,
    /// The same, until the partition has moved. From then on, the log itself notices an end that is lost.
    pub unchecked: Option<i32>,
    /// For as long as it is read from history.
    pub beginning: Option<Beginning>,
    pub intake: Intake,
    /// As of the last commit.
    pub deadline: Option<i64>,
    pub silence: Silence,
    pub joiner: Joiner,
    pub hearing: Hearing,
}

impl<T> Slot<T> {
    pub fn new(task: T, beginning: Beginning) -> Self {
        let (deadline, silence, joiner, hearing) = Default::default();
        Self {
            task,
            offset: beginning.backlog.as_ref().map_or(beginning.offset, |backlog| backlog.from),
            epoch: beginning.epoch,
            unchecked: beginning.epoch,
            beginning: Some(beginning).filter(|beginning| beginning.backlog.is_some()),
            intake: Intake::Reading,
            deadline,
            silence,
            joiner,
            hearing,
        }
    }

    /// Where its topic is read from, once any backlog is through.
    pub fn start(&self) -> i64 {
        self.beginning.as_ref().map_or(self.offset, |beginning| beginning.offset)
    }
}
