//! What the rules of the dialect do to expressions.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator};
use datafusion::optimizer::analyzer::type_coercion::TypeCoercionRewriter;

/// Changes each node's expressions, from the plan's leaves up. Columns keep their names.
pub(super) fn map_expressions(
    plan: LogicalPlan,
    mut change: impl FnMut(Expr, &DFSchema) -> Result<Transformed<Expr>>,
    mut finish: impl FnMut(LogicalPlan) -> Result<LogicalPlan>,
) -> Result<LogicalPlan> {
    let node = |node: LogicalPlan| {
        let (schema, names) = (merge_schema(&node.inputs()), NamePreserver::new(&node));
        let changed = node.map_expressions(|expression| {
            let name = names.save(&expression);
            Ok(change(expression, &schema)?.update_data(|expression| name.restore(expression)))
        })?;
        finish(changed.data)?.recompute_schema().map(Transformed::yes)
    };
    Ok(plan.transform_up_with_subqueries(node)?.data)
}

/// Changes each part of each expression, the innermost first.
pub(super) fn rewrite(
    plan: LogicalPlan,
    part: impl Fn(Expr, &DFSchema) -> Result<Transformed<Expr>>,
) -> Result<LogicalPlan> {
    map_expressions(plan, |expression, schema| expression.transform_up(|inner| part(inner, schema)), Ok)
}

/// The type that an expression will have once its parts are coerced. What is wrong with one is reported then.
pub(super) fn kind(expression: &Expr, schema: &DFSchema) -> DataType {
    let coerced = expression.clone().rewrite(&mut TypeCoercionRewriter::new(schema));
    coerced.and_then(|coerced| coerced.data.get_type(schema)).unwrap_or(DataType::Null)
}

pub(super) fn replace(expression: &mut Expr, change: impl FnOnce(Expr) -> Expr) {
    *expression = change(std::mem::take(expression));
}

fn is_comparison(operator: Operator) -> bool {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    matches!(operator, Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom)
}

/// What an operator, `BETWEEN`, `IN` or a `CASE` compares with each other.
pub(super) fn comparands(expression: &mut Expr) -> Vec<&mut Expr> {
    match expression {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if is_comparison(*op) => vec![&mut **left, &mut **right],
        Expr::Between(range) => vec![&mut *range.expr, &mut *range.low, &mut *range.high],
        Expr::InList(test) => test.list.iter_mut().chain([&mut *test.expr]).collect(),
        Expr::Case(case) if case.expr.is_some() => {
            case.when_then_expr.iter_mut().map(|(when, _)| when).chain(&mut case.expr).map(|when| &mut **when).collect()
        }
        _ => Vec::new(),
    }
}
