//! How a stage derives the rows of a keyed stream, as far as an edit of that leaves the rows written so far wrong.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{self, Expr, SelectItem, SetExpr};

use crate::names::without_generation;
use crate::plan::{Input, Op, RowOp, StagePlan, Stateful, TablePlan};
use crate::sql;
use crate::step::join::Bound;

#[derive(Default)]
pub struct Derivation {
    /// What decides which rows there are, and what they are looked up in.
    selection: Vec<String>,
    /// The expressions that give each column.
    columns: BTreeMap<String, BTreeSet<String>>,
}

/// Where a table's rows come from. A replay of their dataset is no edit of its readers.
fn origin(table: &TablePlan) -> String {
    match &table.input {
        Input::Files(paths) => paths.join("\n"),
        other => without_generation(other.topic().unwrap_or_default()).into(),
    }
}

impl Derivation {
    pub fn of(stage: &StagePlan) -> Self {
        let mut derivation = Self::default();
        let mut keyed = stage.keyed_source && matches!(stage.segments[0].input, Input::Link { .. });
        for (segment, step) in
            stage.segments.iter().flat_map(|segment| segment.steps.iter().map(move |step| (segment, step)))
        {
            match &step.op {
                Op::State(state) => {
                    keyed = match &state.operator {
                        Stateful::Upsert { .. } | Stateful::Remember(_) => true,
                        Stateful::Aggregate(plan) => plan.updates,
                        Stateful::Join(plan) => plan.bound == Bound::Keyed,
                        Stateful::Over(_) => !state.fingerprint.contains_key("source of time"),
                        Stateful::Dedupe { .. } => false,
                    };
                    // The deletions of the rows so far need what a look-up has remembered.
                    if let Stateful::Remember(_) = state.operator {
                        derivation.selection.push(state.name.clone());
                        derivation.selection.extend(segment.tables.iter().map(origin));
                    }
                }
                Op::Row(RowOp::Sql { query, .. }) if keyed => derivation.add(query),
                Op::Row(RowOp::Nearby { spec, .. }) if keyed => {
                    derivation.selection.push(serde_json::json!(spec).to_string())
                }
                Op::Http { spec, .. } if keyed => derivation.selection.push(spec.url.clone()),
                Op::Exec(plan) if keyed => derivation.selection.extend(plan.spec.command.clone()),
                // A contract's checks are its zone's doing.
                Op::Row(RowOp::Expect { condition, .. }) if keyed && step.label.ends_with("(expect)") => {
                    derivation.selection.push(condition.split_whitespace().collect());
                }
                _ => {}
            }
        }
        derivation
    }

    fn add(&mut self, query: &str) {
        let Ok(ast::Statement::Query(mut query)) = sql::statement(query) else { return };
        if let SetExpr::Select(select) = &mut *query.body {
            let mut unnests = false;
            let _ = ast::visit_expressions(&select.projection, |part| {
                unnests |= matches!(part, Expr::Function(call) if call.name.to_string().eq_ignore_ascii_case("unnest"));
                ControlFlow::<()>::Continue(())
            });
            for item in if unnests { Vec::new() } else { std::mem::take(&mut select.projection) } {
                let (name, value) = match item {
                    SelectItem::ExprWithAlias { expr, alias } => (alias.value, expr.to_string()),
                    SelectItem::UnnamedExpr(Expr::Identifier(name)) => (name.value.clone(), name.to_string()),
                    _ => continue,
                };
                let is_passed = name == value;
                self.columns.entry(name).or_default().extend((!is_passed).then_some(value));
            }
        }
        self.selection.extend(Some(query.to_string()).filter(|rest| !rest.eq_ignore_ascii_case("SELECT FROM input")));
    }

    /// Columns may come and go.
    pub fn difference(&self, later: &Self) -> Option<String> {
        if self.selection != later.selection {
            return Some("this edit changes a filter or a look-up".into());
        }
        let (name, _) =
            self.columns.iter().find(|(name, was)| later.columns.get(*name).is_some_and(|now| now != *was))?;
        Some(format!("this edit changes how {name:?} is computed"))
    }
}
