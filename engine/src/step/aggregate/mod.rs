//! `aggregate`. Rows pass `prepare`, which evaluates keys and arguments, then perhaps a [`Combiner`] before the
//! shuffle, then the operator, and then `finish`, which evaluates `select` on the aggregates.
//!
//! Two things vary. *Windows* decide which slots a row joins and when they close. A *store* holds each slot's
//! aggregates: as partial states that merge, or, where rows must also leave, as cells that can be taken back.

mod calls;
mod cell;
mod cells;
mod combine;
mod counted;
mod fixed;
mod median;
mod partials;
mod sessions;
mod setup;
mod slide;
mod slots;
mod sum;
mod windowed;

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::logical_expr::LogicalPlan;

use super::project::Project;
use super::window::{Hop, Windowing};
use crate::codec::Codec;
use crate::schema::{Columns, listed, quoted, timestamp};
use crate::sql::{self, INPUT, Scope};
use crate::state::{Factory, Operator};
use crate::{Clock, Result};
use calls::Calls;
pub use combine::Combiner;
pub use setup::AggregatePlan;
use setup::Setup;

pub struct Aggregate {
    setup: Arc<Setup>,
    pub prepare: Project,
    pub finish: Project,
    pub output: Columns,
}

impl Aggregate {
    pub fn new(plan: &AggregatePlan, clock: &Clock) -> Result<Self> {
        let keys = plan.input.pick(&plan.by)?;
        let by: Vec<String> = keys.names().map(quoted).collect();
        let items = by.iter().cloned().chain([listed(sql::parse_select(&plan.select)?)]);
        let grouping = if by.is_empty() { String::new() } else { format!("GROUP BY {}", listed(&by)) };
        let query = format!("SELECT {} FROM {INPUT} {grouping}", listed(items));
        let logical = sql::optimize(Scope::new(&plan.input, clock).plan(&query)?, [])?;
        let logical = sql::widen(sql::merged(logical)?)?;
        if plan.keyed {
            sql::require_stable(&logical)?;
        }
        let (select, aggregate) = match &logical {
            LogicalPlan::Projection(select)
                if let LogicalPlan::Aggregate(aggregate) = select.input.as_ref()
                    && !aggregate.aggr_expr.is_empty()
                    && matches!(*aggregate.input, LogicalPlan::TableScan(_)) =>
            {
                (select, aggregate)
            }
            _ => return Err("select must be a list of aggregates, such as sum(amount) AS total".into()),
        };
        let calls = Calls::new(&aggregate.aggr_expr, aggregate.input.schema())?;
        let prepare = Project::new(plan.by.iter().copied().map(Project::column).chain(calls.inputs.iter().cloned()));

        let window = window_columns(plan);
        let results = Codec::new(keys.types().chain(calls.types()).chain(window.iter().map(|(_, kind)| kind.clone())))?;
        let mut expressions = sql::physicals(&select.expr, select.input.schema())?;
        let mut columns: Vec<_> = Columns::of(logical.schema().as_arrow())?.iter_zoned().collect();
        let window_at = results.width() - window.len()..results.width();
        expressions.splice(by.len()..by.len(), window_at.map(Project::column));
        columns.splice(by.len()..by.len(), window);
        let output = Columns::new(columns)?;
        let arguments = calls.all.iter().map(|call| Codec::new(call.argument_types.clone()).map(Arc::new));
        let setup = Arc::new(Setup {
            plan: plan.clone(),
            keys: Codec::of_keys(keys.types())?,
            inputs: Codec::new(calls.input_types.clone())?,
            states: Codec::new(calls.state_types.clone())?,
            arguments: arguments.collect::<Result<_>>()?,
            calls,
            results,
        });
        Ok(Self { setup, prepare, finish: Project::new(expressions).named(output.clone()), output })
    }

    /// How many leading columns of the output tell its updates apart.
    pub fn key_width(&self) -> usize {
        let plan = &self.setup.plan;
        plan.by.len() + usize::from(plan.window != Windowing::Running)
    }

    /// The types of the aggregates' arguments.
    pub fn argument_types(&self) -> &[DataType] {
        &self.setup.calls.input_types
    }

    pub fn combines(&self) -> bool {
        self.setup.combines()
    }

    pub fn combiner(&self) -> Combiner {
        Combiner::new(self.setup.clone())
    }

    pub fn factory(&self) -> Factory {
        let setup = self.setup.clone();
        Arc::new(move || -> Box<dyn Operator> {
            match setup.plan.window {
                Windowing::Hop { size, every } if size > every && !setup.plan.updates && setup.takes_back() => {
                    Box::new(slide::Slide::new(setup.clone(), Hop { size, every }))
                }
                _ => Box::new(windowed::Windowed::new(setup.clone())),
            }
        })
    }
}

fn window_columns(plan: &AggregatePlan) -> Vec<(String, DataType)> {
    let bounds = [("window_start".to_owned(), timestamp()), ("window_end".to_owned(), timestamp())];
    match plan.window {
        Windowing::Running => Vec::new(),
        Windowing::Count { .. } if plan.updates => [&[("window_index".into(), DataType::Int64)], &bounds[..]].concat(),
        _ => bounds.into(),
    }
}
