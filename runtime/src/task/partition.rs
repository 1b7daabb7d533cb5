//! One partition's time and state.

use serde::{Deserialize, Serialize};
use tailrace_engine::plan::Output;
use tailrace_engine::state::State;
use tailrace_engine::step::aggregate::Combiner;
use tailrace_engine::time::{Frontier, Lane, Lanes, Progress};

use super::changelog::Changelog;
use crate::Result;
use crate::commit::transaction::Out;
use crate::exchange::stamps::Notice;
use crate::metrics::{Share, Watermark};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Saved {
    pub clock: Lanes,
    pub frontier: Frontier,
}

/// What one step holds for one partition.
pub enum Local {
    None,
    Combiner(Combiner),
    State(State, Box<Changelog>, Share),
}

/// All that a segment holds for one partition of its input: its watermarks, and the state of each step.
///
/// A task is restored from the last commit when its partition is assigned, and dropped when that is revoked or anything fails.
/// The steps themselves are in the [`Chain`](super::Chain), which all tasks share.
pub struct Task {
    /// This partition, as a writer of the next segments' topics.
    pub lane: Lane,
    pub saved: Saved,
    /// One for each step.
    pub locals: Vec<Local>,
    /// The watermark that the steps have been brought to.
    pub applied: i64,
    /// What has come out of the last step, and what the readers have been told.
    pub progress: Progress,
    pub told: Progress,
    pub shown: Watermark,
    /// The snapshot at hand passes on all its rows, also those that have not changed.
    pub repeats: bool,
}

impl Task {
    /// What it has to say to the readers of a topic that it writes.
    pub fn notice(&self, output: &Output, out: &mut dyn Out) -> Result<Notice> {
        Ok(Notice::new(&output.writer, self.lane, out.partitions(&output.topic)?, self.progress))
    }
}
