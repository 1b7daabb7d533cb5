//! Arrow compares floats by their bits. So wherever they are compared, the zeros and the NaNs are first made one.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Distinct, Expr, ExprSchemable, LogicalPlan, Projection};

use super::exprs::{comparands, replace, rewrite};
use super::function::same_type;
use crate::schema::floats::{as_key, has_floats};

fn unify<'a>(parts: impl IntoIterator<Item = &'a mut Expr>, schema: &DFSchema) {
    for part in parts.into_iter().filter(|part| part.get_type(schema).is_ok_and(|kind| has_floats(&kind))) {
        replace(part, |part| same_type("float_key", |values| Ok(as_key(&values[0]))).call(vec![part]));
    }
}

pub fn compare_as_keys(mut expression: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let parts: Vec<&mut Expr> = match &mut expression {
        // A comparison sees to the zeros of plain floats itself, and a column has only one NaN.
        binary @ Expr::BinaryExpr(_) => {
            let is_plain = |side: &Expr| matches!(side, Expr::Column(_) | Expr::Literal(..));
            let sides = comparands(binary);
            let is_nested = sides.first().is_some_and(|left| left.get_type(schema).is_ok_and(|kind| kind.is_nested()));
            sides.into_iter().filter(|side| is_nested || !is_plain(side)).collect()
        }
        Expr::ScalarFunction(call) => {
            let compares = ["greatest", "least", "nullif", "array_has", "array_position"].contains(&call.name());
            call.args.iter_mut().filter(|_| compares).collect()
        }
        Expr::WindowFunction(call) => {
            let (params, distinct) = (&mut call.params.order_by, call.params.distinct);
            let arguments = call.params.args.iter_mut().filter(|_| distinct);
            params.iter_mut().map(|term| &mut term.expr).chain(&mut call.params.partition_by).chain(arguments).collect()
        }
        other => comparands(other),
    };
    unify(parts, schema);
    Ok(Transformed::yes(expression))
}

/// For `GROUP BY`, `DISTINCT` and `ORDER BY`.
pub fn group_as_keys(plan: LogicalPlan) -> Result<LogicalPlan> {
    let plan = rewrite(plan, |mut part, schema| {
        if let Expr::AggregateFunction(call) = &mut part
            && call.params.distinct
        {
            unify(&mut call.params.args, schema);
        }
        Ok(Transformed::yes(part))
    })?;
    let named = |items: &mut [Expr], schema: &DFSchema| {
        for item in items.iter_mut().filter(|item| !matches!(item, Expr::GroupingSet(_))) {
            let name = NamePreserver::new_for_projection().save(item);
            replace(item, |item| item.unalias());
            unify([&mut *item], schema);
            replace(item, |item| name.restore(item));
        }
    };
    let node = |mut node: LogicalPlan| {
        match &mut node {
            LogicalPlan::Aggregate(groups) => named(&mut groups.group_expr, groups.input.schema()),
            LogicalPlan::Sort(sort) => unify(sort.expr.iter_mut().map(|term| &mut term.expr), sort.input.schema()),
            LogicalPlan::Distinct(Distinct::All(input))
                if input.schema().fields().iter().any(|field| has_floats(field.data_type())) =>
            {
                let mut items: Vec<Expr> = input.schema().columns().into_iter().map(Expr::Column).collect();
                named(&mut items, input.schema());
                *input = LogicalPlan::Projection(Projection::try_new(items, input.clone())?).into();
            }
            _ => {}
        }
        Ok(Transformed::yes(node))
    };
    Ok(plan.transform_up(node)?.data)
}
