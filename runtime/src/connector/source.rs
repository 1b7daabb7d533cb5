//! The contract between a source and its driver.

use std::time::Duration;

use arrow::array::RecordBatch;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tailrace_api::Run;
use tailrace_formats::{FileReader, Meta, RecordsBuilder};

use crate::{Error, Result};

/// Brings records from outside Kafka.
///
/// A source keeps in its positions how far it has come. Those commit together with the records, so after any failure
/// it finds exactly the positions of what was taken. It acknowledges nothing to the other side before that commit.
pub trait Source {
    /// Feeds the driver until the input ends or the host says stop. After a fault it is called again with a new driver,
    /// and all since the last commit is forgotten.
    fn run(&mut self, driver: &mut dyn Ingest) -> Result<()>;
}

/// How things stand with a partition's input.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Intake {
    Reading,
    /// Nothing waits, so a silence counts as one.
    CaughtUp,
    Ended,
}

/// What a driver does for its source.
pub trait Ingest: Runs {
    /// The most records that it takes at once.
    fn batch(&self) -> usize;

    /// Whether a step waits for others, so that even a few records may take long.
    fn is_slow(&self) -> bool;

    /// Numbers the next record. The time is in microseconds.
    fn stamp(&mut self, time: i64) -> Meta;

    /// The number of the last record. At the start of a session, that record is committed.
    fn sequence(&self) -> i64;

    /// Takes records through the steps, and tells how many. All go to one partition, so that they keep their order.
    fn process(&mut self, records: RecordsBuilder, partition: u32) -> Result<usize>;

    /// The same for a file's next records.
    fn feed(&mut self, reader: &mut FileReader, partition: u32) -> Result<usize>;

    /// Whether the transaction is old or large enough to be committed.
    fn is_due(&self) -> bool;

    /// Lets time pass, and commits if there is anything to commit.
    fn commit(&mut self, intake: Intake) -> Result<()>;

    /// The present rows of one of the stage's tables.
    fn table(&self, name: &str) -> Result<RecordBatch>;

    fn position(&self, name: &str) -> Result<Option<Value>>;

    /// Without a value, the position is removed.
    fn set_position(&mut self, name: &str, value: Option<Value>) -> Result<()>;

    /// The names of the positions that start so.
    fn positions(&self, prefix: &str) -> Vec<String>;
}

impl dyn Ingest + '_ {
    pub fn load<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let value = self.position(name)?.map(serde_json::from_value).transpose();
        value.map_err(|error| Error::Fatal(format!("the position {name:?} is damaged: {error}")))
    }

    pub fn save(&mut self, name: &str, value: &impl Serialize) -> Result<()> {
        self.set_position(name, Some(serde_json::json!(value)))
    }
}

/// A run is one file, upload or reading of an API. The driver records each, and compares a snapshot with the last.
pub trait Runs {
    /// Waits a little, and gives the run that the start, a trigger or the schedule asks for.
    fn due(&mut self, wait: Duration) -> Result<Option<Run>>;

    /// What was due is done, as of the next commit.
    fn mark_done(&mut self) -> Result<()>;

    /// What was due has failed, and is due again after a pause.
    fn postpone(&mut self);

    fn new_run(&mut self, cause: &str) -> Run;

    /// Commits that a run which may take long has started.
    fn announce(&mut self, run: &Run) -> Result<()>;

    /// Commits that a run has failed.
    fn fail(&mut self, run: Run, why: &str) -> Result<()>;

    /// Records a run that has found nothing new.
    fn pass(&mut self, run: Run) -> Result<()>;

    /// Makes a dead letter of why a file is refused, and gives what may be said of it in the open.
    fn refuse(&mut self, reason: String) -> Result<String>;

    /// Takes all records of a file as one run, which the next commit holds.
    fn take(&mut self, run: Run, reader: &mut FileReader, partition: u32) -> Result<Run>;

    /// Begins a run whose records the source feeds itself. An `atomic` one ends before the next commit.
    fn begin(&mut self, run: &Run, atomic: bool) -> Result<()>;

    fn finish(&mut self, run: Run) -> Result<Run>;
}
