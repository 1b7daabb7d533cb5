//! What flows from step to step.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array};
use arrow::compute::{concat_batches, take_arrays};
use arrow::datatypes::{Field, Schema, SchemaRef};

use crate::Result;
use crate::time::DAWN;

/// What is known of a row besides its columns: its event time, its record, and whether it is a retraction.
///
/// A step gives each result the tag of the row that it came from. So a row that fails five steps later still names the record
/// that its dead letter must show.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag {
    /// Its event time in microseconds, or 0 on a stream without one.
    pub time: i64,
    /// The watermark that it met in its own source partition, if it was behind that. Whether a step can still take it
    /// depends on this, and so not on how partitions interleave.
    pub watermark: i64,
    /// The position of the input record that it came from, in the batch at hand.
    pub record: Option<u32>,
    /// On a keyed stream: the row was sent before and no longer holds.
    pub retract: bool,
}

impl Tag {
    pub fn at(time: i64) -> Self {
        Self { time, watermark: DAWN, record: None, retract: false }
    }

    pub fn behind(self, watermark: i64) -> Self {
        Self { watermark: if watermark > self.time { watermark } else { DAWN }, ..self }
    }

    pub fn retracting(self, retract: bool) -> Self {
        Self { retract, ..self }
    }
}

/// What passes from step to step: a batch, with a [`Tag`] for each row.
///
/// On a keyed stream, a change is two rows. When order 7 goes from 10 to 12, `(7, 10)` is retracted and `(7, 12)` is added, so a
/// sum can take the one out and the other in. Untyped records are a batch with one binary column.
#[derive(Clone, Debug)]
pub struct Rows {
    pub batch: RecordBatch,
    pub tags: Vec<Tag>,
}

impl Rows {
    pub fn new(schema: &SchemaRef, columns: Vec<ArrayRef>, tags: Vec<Tag>) -> Result<Self> {
        Ok(Self { batch: named(schema, columns, tags.len())?, tags })
    }

    /// Rows whose columns are known by position only.
    pub fn unnamed(columns: Vec<ArrayRef>, tags: Vec<Tag>) -> Result<Self> {
        Ok(Self { batch: unnamed(columns, tags.len())?, tags })
    }

    pub fn none() -> Self {
        Self { batch: RecordBatch::new_empty(Arc::new(Schema::empty())), tags: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.tags.len()
    }

    pub fn is_empty(&self) -> bool {
        self.tags.is_empty()
    }

    pub fn columns(&self) -> &[ArrayRef] {
        self.batch.columns()
    }

    pub fn slice(&self, start: usize, length: usize) -> Self {
        Self { batch: self.batch.slice(start, length), tags: self.tags[start..start + length].to_vec() }
    }

    pub fn take(&self, positions: &[u32]) -> Result<Self> {
        let tags = positions.iter().map(|&row| self.tags[row as usize]).collect();
        Ok(Self { batch: take(&self.batch, positions)?, tags })
    }

    /// The rows at `positions`, which ascend without a repeat.
    pub fn keep(self, positions: &[u32]) -> Result<Self> {
        if positions.len() == self.len() { Ok(self) } else { self.take(positions) }
    }

    pub fn concat(mut parts: Vec<Self>) -> Result<Self> {
        parts.retain(|part| !part.is_empty());
        if parts.len() < 2 {
            return Ok(parts.pop().unwrap_or_else(Self::none));
        }
        let batch = concat_batches(parts[0].batch.schema_ref(), parts.iter().map(|part| &part.batch))?;
        Ok(Self { batch, tags: parts.into_iter().flat_map(|part| part.tags).collect() })
    }
}

pub(crate) fn named(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?)
}

pub(crate) fn unnamed(columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let field = |(index, column): (usize, &ArrayRef)| Field::new(format!("_{index}"), column.data_type().clone(), true);
    named(&Arc::new(Schema::new(columns.iter().enumerate().map(field).collect::<Vec<_>>())), columns, rows)
}

pub(crate) fn take(batch: &RecordBatch, positions: &[u32]) -> Result<RecordBatch> {
    let columns = take_arrays(batch.columns(), &UInt32Array::from(positions.to_vec()), None)?;
    named(batch.schema_ref(), columns, positions.len())
}

/// Why a record became a dead letter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// It does not fit the format or the schema.
    Parse,
    /// An expression failed on it.
    Evaluate,
    Expect,
    Late,
    /// Its time is missing or far ahead.
    Time,
    /// A sink or an API would not take it.
    Refused,
    /// It left its topic's retention before it was read.
    Lost,
    /// An earlier row of its snapshot has its key.
    Duplicate,
}

impl Cause {
    pub const ALL: [Self; 8] =
        [Self::Parse, Self::Evaluate, Self::Expect, Self::Late, Self::Time, Self::Refused, Self::Lost, Self::Duplicate];

    pub fn reject(self, row: usize, reason: impl ToString) -> Rejection {
        Rejection { row: row as u32, cause: self, reason: reason.to_string() }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Parse => "parse",
            Self::Evaluate => "evaluate",
            Self::Expect => "expect",
            Self::Late => "late",
            Self::Time => "time",
            Self::Refused => "refused",
            Self::Lost => "lost",
            Self::Duplicate => "duplicate",
        }
    }
}

/// A row of a step's input that goes to dead letters.
#[derive(Clone, Debug)]
pub struct Rejection {
    pub row: u32,
    pub cause: Cause,
    pub reason: String,
}

impl Rejection {
    /// In a batch that has so many more rows at its start.
    pub fn after(self, rows: usize) -> Self {
        Self { row: self.row + rows as u32, ..self }
    }
}

/// What a step makes of a batch.
pub struct Outcome {
    pub rows: Rows,
    pub rejected: Vec<Rejection>,
}

impl Outcome {
    /// Joins what pieces of a batch gave. Each comes with the position of its first input row.
    pub fn concat(pieces: Vec<(usize, Self)>) -> Result<Self> {
        let (mut rows, mut rejected) = (Vec::new(), Vec::new());
        for (start, piece) in pieces {
            rows.push(piece.rows);
            rejected.extend(piece.rejected.into_iter().map(|rejection| rejection.after(start)));
        }
        Ok(Self { rows: Rows::concat(rows)?, rejected })
    }
}

impl From<Rows> for Outcome {
    fn from(rows: Rows) -> Self {
        Self { rows, rejected: Vec::new() }
    }
}
