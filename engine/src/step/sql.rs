//! `sql`: a row-by-row query.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::optimizer::common_subexpr_eliminate::CommonSubexprEliminate;
use datafusion::optimizer::decorrelate_predicate_subquery::DecorrelatePredicateSubquery;
use datafusion::optimizer::eliminate_cross_join::EliminateCrossJoin;
use datafusion::optimizer::extract_equijoin_predicate::ExtractEquijoinPredicate;
use datafusion::optimizer::optimize_projections::OptimizeProjections;

use super::RowStep;
use crate::schema::Columns;
use crate::sql::{Mapped, Node, RowQuery, Rule, Scope, Traced, is_volatile, isolate, optimize};
use crate::{Clock, Result, Tables};

pub struct Sql {
    root: Node,
    pub output: Columns,
    /// The tables that it joins with.
    pub tables: BTreeSet<String>,
    /// Whether it calls a function such as `now()` or `random()`.
    pub volatile: bool,
}

impl Sql {
    pub fn new(query: &str, input: &Columns, tables: &BTreeMap<String, Columns>, clock: &Clock) -> Result<Self> {
        let plan = Scope::with_tables(input, tables, clock).plan(query)?;
        Node::refuse_batch_operations(&plan)?;
        let (output, volatile) = (Columns::of(plan.schema().as_arrow())?, is_volatile(&plan)?);
        // Filters stay where they are written: pushed down, they would evaluate a subquery's columns twice.
        let rules: [Rule; 5] = [
            Arc::new(DecorrelatePredicateSubquery::new()),
            Arc::new(ExtractEquijoinPredicate::new()),
            Arc::new(EliminateCrossJoin::new()),
            Arc::new(CommonSubexprEliminate::new()),
            Arc::new(OptimizeProjections::new()),
        ];
        let plan = optimize(plan, rules)?;
        if output.width() == 0 {
            return Err("the query selects no column".into());
        }
        Ok(Self { tables: Node::tables(&plan)?, root: Node::new(&plan)?, output, volatile })
    }

    /// The output column that repeats an input column unchanged.
    pub fn carries(&self, input: usize) -> Option<usize> {
        (0..self.output.width()).find(|&column| self.root.source_of(column) == Some(input))
    }

    /// Whether no input row gives more than one result. `key_of` gives a table's key.
    pub fn keeps_rows_unique(&self, key_of: &dyn Fn(&str) -> Vec<usize>) -> bool {
        self.root.keeps_rows_unique(key_of)
    }
}

impl RowStep for Sql {
    fn map(&self, batch: &RecordBatch, tables: &Tables) -> Result<Mapped> {
        isolate(batch, &mut |batch| {
            let Traced { batch, from } = self.root.run(batch, tables)?;
            Ok(Traced { batch: self.output.admit(batch.columns(), from.len())?, from })
        })
    }

    fn refresh(&mut self, tables: &Tables) -> Result<Vec<String>> {
        let mut left_out = Vec::new();
        self.root.refresh(tables, &mut left_out).map(|()| left_out)
    }
}
