//! Evaluates a list of expressions: what comes before and after the steps that keep state.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::physical_expr::expressions::Column;

use super::RowStep;
use crate::rows::unnamed;
use crate::schema::Columns;
use crate::sql::{Mapped, Physical, Traced, evaluate_all, isolate};
use crate::{Result, Tables};

#[derive(Clone)]
pub struct Project {
    pub(crate) expressions: Vec<Physical>,
    /// Evaluated only to find the rows on which they fail.
    pub(crate) checks: Vec<Physical>,
    /// Without these, the results are known by position.
    pub(crate) columns: Option<Columns>,
}

impl Project {
    pub(crate) fn new(expressions: impl IntoIterator<Item = Physical>) -> Self {
        Self { expressions: expressions.into_iter().collect(), checks: Vec::new(), columns: None }
    }

    pub(crate) fn named(self, columns: Columns) -> Self {
        Self { columns: Some(columns), ..self }
    }

    pub(crate) fn column(position: usize) -> Physical {
        Arc::new(Column::new("_", position))
    }
}

impl RowStep for Project {
    fn map(&self, batch: &RecordBatch, _: &Tables) -> Result<Mapped> {
        isolate(batch, &mut |batch| {
            evaluate_all(&self.checks, batch)?;
            let values = evaluate_all(&self.expressions, batch)?;
            Ok(Traced::unchanged(match &self.columns {
                Some(columns) => columns.admit(&values, batch.num_rows())?,
                None => unnamed(values, batch.num_rows())?,
            }))
        })
    }
}
