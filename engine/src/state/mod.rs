//! State that can be written to a changelog and restored from it.
//!
//! Every operator is deterministic, so its changes are simply what it was given: rows and watermarks. A restore loads
//! the last whole snapshot and gives the operator the same again.

mod changes;
mod timers;

use std::sync::Arc;

use crate::time::DAWN;
use crate::{Outcome, Result, Rows};
pub(crate) use changes::Changes;
pub(crate) use timers::{Key, Sweep, Timers};

/// Takes the parts of a snapshot. The number tells the operator's kinds of part apart.
pub type Emit<'a> = dyn FnMut(u8, Rows) -> Result<()> + 'a;

/// The state of one step in one partition.
///
/// It must be deterministic: the same rows and watermarks, in the same order, give the same state. That is why a changelog
/// need only hold what it was given.
pub trait Operator: Send {
    /// `side` is 1 for the other stream of a join.
    fn push(&mut self, side: u8, rows: &Rows, watermark: i64) -> Result<Outcome>;

    /// Whether the watermark matters to it.
    fn is_timed(&self) -> bool;

    /// Emits and forgets what time has passed.
    fn advance(&mut self, _from: i64, _to: i64) -> Result<Rows> {
        Ok(Rows::none())
    }

    /// The next watermark at which it has much to emit. Stopping there keeps a leap in time from becoming one huge
    /// batch.
    fn next_stop(&self, _watermark: i64) -> Option<i64> {
        None
    }

    /// How far the times of its results may trail the watermark.
    fn delay(&self) -> i64 {
        0
    }

    /// How many of the leading columns of its input affect its state, if not all do.
    fn needed_columns(&self) -> Option<usize> {
        None
    }

    /// Each row of a part must be loadable by itself, because parts are split by size.
    fn snapshot(&self, emit: &mut Emit) -> Result<()>;

    fn load(&mut self, part: u8, rows: &Rows, watermark: i64) -> Result<()>;

    /// How many keys, rows or windows it holds.
    fn entries(&self) -> usize;

    fn comparer(&mut self) -> Option<&mut dyn Compare> {
        None
    }
}

/// Compares a source's snapshot with the state. That changes nothing which is stored: what differs is pushed as usual.
pub trait Compare {
    /// Gives the rows that are new or have changed. With `repeat` it also gives the others, each behind its deletion.
    fn sift(&mut self, rows: &Rows, repeat: bool) -> Result<Outcome>;

    /// Ends the snapshot. If it was `whole`, gives the deletions of the rows that it lacked.
    fn conclude(&mut self, whole: bool) -> Result<Vec<Rows>>;

    /// How the snapshot at hand stands.
    fn tally(&mut self) -> &mut Tally;
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub compared: i64,
    pub inserted: i64,
    pub updated: i64,
    pub deleted: i64,
    pub duplicates: i64,
}

/// Makes a step's operator for one more partition.
pub type Factory = Arc<dyn Fn() -> Box<dyn Operator> + Send + Sync>;

/// Gives `items` to `emit` in parts of a size that is quick to build.
pub(crate) fn in_parts<T>(items: impl IntoIterator<Item = T>, mut emit: impl FnMut(&[T]) -> Result<()>) -> Result<()> {
    const PART: usize = 8192;
    let mut items = items.into_iter();
    loop {
        let part: Vec<T> = items.by_ref().take(PART).collect();
        if part.is_empty() {
            return Ok(());
        }
        emit(&part)?;
    }
}

/// One entry of a changelog.
#[derive(Clone, Debug)]
pub enum Entry {
    Push { side: u8, rows: Rows },
    Advance(i64),
    SnapshotBegin { watermark: i64 },
    SnapshotPart { part: u8, rows: Rows },
    SnapshotEnd,
}

/// An operator with its watermark and the entries that its changelog still lacks.
pub struct State {
    factory: Factory,
    operator: Box<dyn Operator>,
    watermark: i64,
    journal: Vec<Entry>,
    /// During a restore: a snapshot whose end has not been read.
    loading: Option<(Box<dyn Operator>, i64)>,
}

impl State {
    pub fn new(factory: &Factory) -> Self {
        Self { factory: factory.clone(), operator: factory(), watermark: DAWN, journal: Vec::new(), loading: None }
    }

    pub fn push(&mut self, side: u8, rows: &Rows) -> Result<Outcome> {
        let mut kept = rows.clone();
        if let Some(count) = self.operator.needed_columns() {
            kept.batch = rows.batch.project(&(0..count).collect::<Vec<_>>())?;
        }
        self.journal.push(Entry::Push { side, rows: kept });
        self.operator.push(side, rows, self.watermark)
    }

    pub fn next_stop(&self) -> Option<i64> {
        self.operator.next_stop(self.watermark)
    }

    pub fn advance(&mut self, watermark: i64) -> Result<Rows> {
        if watermark <= self.watermark || !self.operator.is_timed() {
            return Ok(Rows::none());
        }
        self.journal.pop_if(|last| matches!(last, Entry::Advance(_)));
        self.journal.push(Entry::Advance(watermark));
        self.operator.advance(std::mem::replace(&mut self.watermark, watermark), watermark)
    }

    pub fn delay(&self) -> i64 {
        self.operator.delay()
    }

    pub fn entries(&self) -> usize {
        self.operator.entries()
    }

    pub fn comparer(&mut self) -> Result<&mut dyn Compare> {
        self.operator.comparer().ok_or_else(|| "this step cannot compare snapshots".into())
    }

    /// The entries since the last call.
    pub fn take_journal(&mut self) -> Vec<Entry> {
        std::mem::take(&mut self.journal)
    }

    pub fn snapshot(&self, write: &mut dyn FnMut(Entry) -> Result<()>) -> Result<()> {
        write(Entry::SnapshotBegin { watermark: self.watermark })?;
        self.operator.snapshot(&mut |part, rows| write(Entry::SnapshotPart { part, rows }))?;
        write(Entry::SnapshotEnd)
    }

    /// Takes the next entry of the changelog. A snapshot that was cut short is passed over.
    pub fn restore(&mut self, entry: Entry) -> Result<()> {
        match (entry, self.loading.take()) {
            (Entry::SnapshotBegin { watermark }, _) => self.loading = Some(((self.factory)(), watermark)),
            (Entry::SnapshotPart { part, rows }, Some((mut operator, watermark))) => {
                operator.load(part, &rows, watermark)?;
                self.loading = Some((operator, watermark));
            }
            (Entry::SnapshotEnd, Some(loaded)) => (self.operator, self.watermark) = loaded,
            (Entry::SnapshotPart { .. } | Entry::SnapshotEnd, None) => {
                return Err("the changelog starts in the middle of a snapshot".into());
            }
            (Entry::Push { side, rows }, _) => drop(self.operator.push(side, &rows, self.watermark)?),
            (Entry::Advance(target), _) => {
                while self.watermark < target && self.operator.is_timed() {
                    self.advance(self.next_stop().map_or(target, |stop| stop.min(target)))?;
                }
                self.journal.clear();
            }
        }
        Ok(())
    }

    /// Whether a restore is in the middle of a snapshot.
    pub fn is_loading(&self) -> bool {
        self.loading.is_some()
    }

    /// Ends a restore.
    pub fn restored(self) -> Self {
        Self { loading: None, ..self }
    }
}
