//! The steps, one file each. Those that map row by row are a [`RowStep`]; those with state are an
//! [`Operator`](crate::state::Operator).

pub mod aggregate;
pub mod dedupe;
pub mod expect;
pub mod flatten;
mod globe;
pub mod join;
pub mod late;
pub mod nearby;
pub mod over;
mod project;
pub mod remember;
pub mod sql;
pub mod timing;
pub mod upsert;

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;

use crate::sql::Traced;
use crate::{Cause, Outcome, Rejection, Result, Rows, Tables};
pub use project::Project;

/// A step whose results for a row do not depend on other rows.
pub trait RowStep: Send + Sync {
    fn map(&self, batch: &RecordBatch, tables: &Tables) -> Result<Mapped>;

    /// Catches up with changes to the tables. Gives the reasons for which it had to leave table rows out.
    fn refresh(&mut self, _tables: &Tables) -> Result<Vec<String>> {
        Ok(Vec::new())
    }
}

/// What a [`RowStep`] makes of a batch.
pub struct Mapped {
    pub batch: RecordBatch,
    /// For each result, the position of its input row. These ascend.
    pub from: Vec<u32>,
    pub rejected: Vec<Rejection>,
}

impl Mapped {
    /// Joins what pieces of a batch gave. Each comes with the position of its first input row.
    pub fn concat(pieces: Vec<(usize, Self)>) -> Result<Self> {
        let (mut batches, mut from, mut rejected) = (Vec::new(), Vec::new(), Vec::new());
        for (start, piece) in pieces {
            from.extend(piece.from.iter().map(|row| row + start as u32));
            rejected.extend(piece.rejected.into_iter().map(|rejection| rejection.after(start)));
            // Where every row has failed, there are not even columns.
            batches.extend((piece.batch.num_columns() > 0).then_some(piece.batch));
        }
        Ok(Self { batch: joined(&batches)?, from, rejected })
    }

    /// Gives each result the tag of its input row.
    pub fn tagged(self, input: &Rows) -> Outcome {
        let tags = self.from.iter().map(|&row| input.tags[row as usize]).collect();
        Outcome { rows: Rows { batch: self.batch, tags }, rejected: self.rejected }
    }
}

type Evaluate<'a> = dyn FnMut(&RecordBatch) -> Result<Traced> + 'a;

/// Evaluates a batch. One row's failure fails it whole, so a failed batch is halved until the rows at fault are found.
pub(crate) fn isolate(batch: &RecordBatch, evaluate: &mut Evaluate) -> Result<Mapped> {
    let (mut parts, mut from, mut rejected) = (Vec::new(), Vec::new(), Vec::new());
    let mut ranges = vec![(0, batch.num_rows())];
    while let Some((start, length)) = ranges.pop() {
        // A function that panics on some value must not stop the stage for good.
        let result = catch_unwind(AssertUnwindSafe(|| evaluate(&batch.slice(start, length))));
        match result.unwrap_or_else(|_| Err("a function broke down on this row".into())) {
            Ok(rows) => {
                from.extend(rows.from.iter().map(|row| row + start as u32));
                parts.push(rows.batch);
            }
            Err(error) if length == 1 => rejected.push(Cause::Evaluate.reject(start, error)),
            Err(_) if length == 0 => {}
            Err(_) => ranges.extend([(start + length / 2, length - length / 2), (start, length / 2)]),
        }
    }
    Ok(Mapped { batch: joined(&parts)?, from, rejected })
}

fn joined(parts: &[RecordBatch]) -> Result<RecordBatch> {
    Ok(match parts {
        [] => Rows::none().batch,
        [only] => only.clone(),
        [first, ..] => concat_batches(first.schema_ref(), parts)?,
    })
}
