//! What a member of a group does with its records.

use serde::Serialize;
use serde::de::DeserializeOwned;
use tailrace_formats::Records;

use crate::Result;
use crate::commit::positions::Positions;
use crate::commit::transaction::Out;
use crate::connector::Intake;
use crate::exchange::stamps::Notice;
use crate::redrive::Again;

/// What a member does with its records: run steps, or feed a sink.
pub trait Handler {
    /// What it holds for one partition.
    type Task;
    /// The part of that which is stored with the position.
    type Saved: Default + Serialize + DeserializeOwned;

    /// The most records that it takes at once.
    fn batch(&self) -> usize {
        8192
    }

    /// Whether it may wait long for others while it processes.
    fn waits(&self) -> bool {
        false
    }

    /// Gets ready, before the member joins its group.
    fn prepare(&mut self) -> Result<()> {
        Ok(())
    }

    /// `count` is the number of partitions of the input.
    fn open(&mut self, saved: Vec<(u32, Self::Saved)>, count: u32, positions: &Positions) -> Result<Vec<Self::Task>>;

    /// The partition's topic was made anew.
    fn start_anew(&mut self, _task: &mut Self::Task) {}

    /// The topic in which the writers of its input say how far they have come, if it wants to know.
    fn watermarks(&self) -> Option<String> {
        None
    }

    /// Takes what one of them has said at a time in milliseconds.
    fn tell(&mut self, _task: &mut Self::Task, _notice: &Notice, _written: i64) {}

    /// Tells how many rows the records held.
    fn process(&mut self, task: &mut Self::Task, records: &Records, out: &mut dyn Out) -> Result<usize>;

    /// Takes the records of dead letters. It must not commit.
    fn redo(&mut self, task: &mut Self::Task, again: Again, out: &mut dyn Out) -> Result<()>;

    /// As [`Report::slowest`](tailrace_kafka::Report::slowest).
    fn slowest(&mut self) -> Option<u16> {
        None
    }

    /// Lets time pass. Tells whether it has done all that is due.
    fn turn(&mut self, _task: &mut Self::Task, _intake: Intake, _out: &mut dyn Out) -> Result<bool> {
        Ok(true)
    }

    /// The time by the clock at which the partition has something to do even without input.
    fn deadline(&self, _task: &Self::Task) -> Option<i64> {
        None
    }

    /// Catches up with what is the same for all partitions.
    fn refresh(&mut self, _out: &mut dyn Out) -> Result<()> {
        Ok(())
    }

    /// Writes all that belongs in the transaction.
    fn flush(&mut self, task: &mut Self::Task, out: &mut dyn Out) -> Result<Self::Saved>;

    /// May commit transactions of its own.
    fn committed(&mut self, _task: &mut Self::Task, _out: &mut dyn Out) -> Result<()> {
        Ok(())
    }
}
