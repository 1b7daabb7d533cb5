//! `over`: SQL's window functions per key. DataFusion evaluates them on the rows that a key holds.

mod functions;
mod revising;
mod setup;
mod streaming;

use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_planner::create_window_expr;
use datafusion::sql::sqlparser::ast::{self, WindowSpec, WindowType, visit_expressions_mut};
use serde::{Deserialize, Serialize};

use super::project::Project;
use crate::codec::Codec;
use crate::schema::{Columns, listed};
use crate::sql::{self, INPUT, Scope};
use crate::state::Factory;
use crate::{Clock, Result, settings};
use functions::Functions;
use setup::Setup;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct OverPlan {
    pub input: Columns,
    pub spec: settings::Over,
    /// The columns whose order is that of event time, if the input is append-only.
    pub time_columns: Vec<usize>,
}

pub struct Over {
    /// Puts the values to order by before the row, and turns away rows on which an argument fails.
    pub prepare: Project,
    pub factory: Factory,
    /// Makes the output from the row and the functions' values.
    pub finish: Project,
    pub output: Columns,
    /// Whether later rows can change the results of earlier ones.
    pub revises: bool,
}

impl Over {
    pub fn new(plan: &OverPlan, clock: &Clock) -> Result<Self> {
        let OverPlan { input, spec, time_columns } = plan;
        let scope = Scope::new(input, clock);
        let order = scope.order(&spec.order_by).map_err(|error| format!("orderBy: {error}"))?;
        let query = format!("SELECT *, {} FROM {INPUT}", listed(ordered(&spec.select, &spec.order_by)?));
        let logical = sql::widen(sql::optimize(scope.plan(&query)?, [])?)?;
        sql::require_stable(&logical)?;
        let (select, window) = match &logical {
            LogicalPlan::Projection(select) => match select.input.as_ref() {
                LogicalPlan::Window(window) if matches!(*window.input, LogicalPlan::TableScan(_)) => (select, window),
                _ => return Err("select must call a window function, such as lag(x) or row_number()".into()),
            },
            _ => return Err("select must be a list of expressions".into()),
        };
        let (properties, context) = sql::environment();
        let calls = window
            .window_expr
            .iter()
            .map(|call| create_window_expr(call, window.input.schema(), &properties, &context));
        let functions = Functions::new(&window.window_expr, calls.collect::<Result<_, _>>()?)?;
        let in_time = !order[0].1.descending && order[0].0.column.is_some_and(|column| time_columns.contains(&column));
        let revises = !in_time || functions.look_ahead();
        if revises && spec.idle_for.is_some() {
            return Err("idleFor needs an append-only stream in the order of its event time, and no look ahead".into());
        }

        let by = input.find_all(&spec.by)?;
        let output = Columns::of(logical.schema().as_arrow())?;
        let row = || (0..input.width()).map(Project::column);
        let mut prepare = Project::new(order.iter().map(|(term, _)| term.physical.clone()).chain(row()));
        let checks = functions.arguments().into_iter().map(|argument| sql::checked(argument, window.input.schema()));
        prepare.checks = checks.collect::<Result<_>>()?;
        let sorted = order.iter().map(|(term, options)| (term.kind.clone(), *options));
        let setup = Arc::new(Setup {
            input: input.clone(),
            keys: Codec::of_keys(input.pick(&by)?.types())?,
            by: by.iter().map(|column| column + order.len()).collect(),
            sorted: Codec::sorted(sorted.chain(input.types().map(|kind| (kind, SortOptions::default()))))?,
            order_width: order.len(),
            results: Codec::new(input.types().chain(functions.types()))?,
            functions,
            idle_for: spec.idle_for.map(|span| span.micros()),
        });
        let factory: Factory = Arc::new(move || match revises {
            true => Box::new(revising::Revising::new(setup.clone())),
            false => Box::new(streaming::Streaming::new(setup.clone())),
        });
        let finish = Project::new(sql::physicals(&select.expr, select.input.schema())?).named(output.clone());
        Ok(Self { prepare, factory, finish, output, revises })
    }
}

/// The items of `select`, with the step's order in the `OVER` of each window function and aggregate.
fn ordered(select: &str, order: &str) -> Result<Vec<ast::SelectItem>> {
    let (mut items, order_by) = (sql::parse_select(select)?, sql::parse_order(order)?);
    let flow = visit_expressions_mut(&mut items, |expression| {
        if let ast::Expr::Function(call) = expression
            && sql::is_window_or_aggregate(&call.name.to_string().to_lowercase())
        {
            let window_frame = match call.over.take() {
                None => None,
                Some(WindowType::WindowSpec(spec)) if spec.partition_by.is_empty() && spec.order_by.is_empty() => {
                    spec.window_frame
                }
                Some(_) => return std::ops::ControlFlow::Break(()),
            };
            let spec = WindowSpec { window_name: None, partition_by: vec![], order_by: order_by.clone(), window_frame };
            call.over = Some(WindowType::WindowSpec(spec));
        }
        std::ops::ControlFlow::Continue(())
    });
    match flow.is_break() {
        true => {
            Err("`by` and `orderBy` give the partition and order; OVER takes only a frame, such as ROWS 6 PRECEDING"
                .into())
        }
        false => Ok(items),
    }
}
