//! Results that know which input row they came from, so that a failure can be laid on one row.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::LogicalPlan;

use crate::Result;
use crate::rows::{Cause, Outcome, Rejection, Rows, take};
use crate::table::Tables;

/// Rows, each with the position of its input row. Those ascend.
pub struct Traced {
    pub batch: RecordBatch,
    pub from: Vec<u32>,
}

impl Traced {
    pub fn unchanged(batch: RecordBatch) -> Self {
        Self { from: (0..batch.num_rows() as u32).collect(), batch }
    }

    pub fn take(&self, positions: &[u32]) -> Result<Self> {
        let from = positions.iter().map(|&row| self.from[row as usize]).collect();
        Ok(Self { batch: take(&self.batch, positions)?, from })
    }
}

/// The names of the tables that a plan reads, `input` among them.
pub fn scanned(plan: &LogicalPlan) -> Result<BTreeSet<String>> {
    let mut names = BTreeSet::new();
    plan.apply(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            names.insert(scan.table_name.table().to_owned());
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(names)
}

/// What a step that takes each row by itself makes of a batch.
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
pub fn isolate(batch: &RecordBatch, evaluate: &mut Evaluate) -> Result<Mapped> {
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

pub fn joined(parts: &[RecordBatch]) -> Result<RecordBatch> {
    Ok(match parts {
        [] => Rows::none().batch,
        [only] => only.clone(),
        [first, ..] => concat_batches(first.schema_ref(), parts)?,
    })
}

/// A part of a query that takes each row by itself.
pub trait RowQuery: Send + Sync {
    fn run(&self, batch: &RecordBatch, tables: &Tables) -> Result<Traced>;

    /// The input column that an output column repeats unchanged.
    fn source_of(&self, column: usize) -> Option<usize>;

    /// Whether no input row gives more than one result. `key_of` gives a table's key.
    fn keeps_rows_unique(&self, key_of: &dyn Fn(&str) -> Vec<usize>) -> bool;
}
