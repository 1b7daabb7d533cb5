//! `expect`: rows for which a condition is false go to dead letters.

use arrow::array::{AsArray, RecordBatch};
use datafusion::physical_expr_common::physical_expr::is_volatile;

use super::RowStep;
use super::project::Project;
use crate::rows::take;
use crate::schema::Columns;
use crate::sql::{Mapped, Scope};
use crate::{Cause, Clock, Result, Tables};

pub struct Expect {
    condition: Project,
    reason: String,
}

impl Expect {
    pub fn new(condition: &str, input: &Columns, clock: &Clock) -> Result<Self> {
        let reason = format!("expected {}", condition.split_whitespace().collect::<Vec<_>>().join(" "));
        Ok(Self { condition: Project::new([Scope::new(input, clock).condition(condition)?]), reason })
    }

    pub fn is_volatile(&self) -> bool {
        self.condition.expressions.iter().any(is_volatile)
    }
}

impl RowStep for Expect {
    fn map(&self, batch: &RecordBatch, tables: &Tables) -> Result<Mapped> {
        let Mapped { batch: verdicts, from: judged, mut rejected } = self.condition.map(batch, tables)?;
        let mut from = Vec::with_capacity(judged.len());
        for (verdict, row) in verdicts.columns().iter().flat_map(|column| column.as_boolean()).zip(judged) {
            match verdict {
                Some(false) => rejected.push(Cause::Expect.reject(row as usize, &self.reason)),
                Some(true) | None => from.push(row),
            }
        }
        let batch = if from.len() == batch.num_rows() { batch.clone() } else { take(batch, &from)? };
        Ok(Mapped { batch, from, rejected })
    }
}
