//! Turns logical expressions into physical ones, and evaluates those on batches.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, DFSchemaRef, ScalarValue};
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, Projection};
use datafusion::optimizer::simplify_expressions::SimplifyExpressions;
use datafusion::optimizer::{Optimizer, OptimizerContext, OptimizerRule};
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Column, NegativeExpr, lit};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};

use super::provider::CONFIG;
use crate::Result;
use crate::schema::{floats, is_zoned};

pub type Physical = Arc<dyn PhysicalExpr>;

pub type Rule = Arc<dyn OptimizerRule + Send + Sync>;

/// Applies `rules` after simplification, without which some functions cannot be evaluated.
pub fn optimize(plan: LogicalPlan, rules: impl IntoIterator<Item = Rule>) -> Result<LogicalPlan> {
    let rules = [Arc::new(SimplifyExpressions::new()) as Rule].into_iter().chain(rules).collect();
    let context = OptimizerContext::new_with_config_options(CONFIG.clone());
    Ok(Optimizer::with_rules(rules).optimize(plan, &context, |_, _| {})?)
}

/// Makes one projection of two. Simplification adds one, for example where it turns `sum(a + 1)` into a sum and a count.
pub fn merged(plan: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Projection(outer) = &plan else { return Ok(plan) };
    let LogicalPlan::Projection(inner) = outer.input.as_ref() else { return Ok(plan) };
    let inline = |part: Expr| {
        Ok(match &part {
            Expr::Column(column) => Transformed::yes(inner.expr[inner.schema.index_of_column(column)?].clone()),
            _ => Transformed::no(part),
        })
    };
    let items = outer.expr.iter().map(|item| Ok(item.clone().transform_up(inline)?.data)).collect::<Result<_>>()?;
    Ok(LogicalPlan::Projection(Projection::try_new_with_schema(items, inner.input.clone(), outer.schema.clone())?))
}

/// What DataFusion asks for to turn logical expressions into physical ones.
pub fn environment() -> (ExecutionProps, PhysicalPlanningContext) {
    let mut properties = ExecutionProps::new();
    properties.config_options = Some(CONFIG.clone());
    (properties, PhysicalPlanningContext::default())
}

/// An expression ready to evaluate. Arithmetic that overflows fails, where DataFusion would wrap around.
pub fn physical(expression: &Expr, schema: &DFSchema) -> Result<Physical> {
    if expression.exists(|part| Ok(matches!(part, Expr::Exists(_) | Expr::InSubquery(_) | Expr::ScalarSubquery(_))))? {
        return Err("a subquery can only be a condition, WHERE EXISTS (…) or WHERE x IN (…); else use LEFT JOIN".into());
    }
    let (properties, context) = environment();
    checked(create_physical_expr(expression, schema, &properties, &context)?, schema)
}

pub fn checked(expression: Physical, schema: &DFSchema) -> Result<Physical> {
    let check = |mut node: Physical| {
        // A batch has its times in UTC.
        if node.downcast_ref::<Column>().is_some()
            && let kind = node.data_type(schema.as_arrow())?
            && is_zoned(&kind)
        {
            return Ok(Transformed::yes(Arc::new(CastExpr::new(node, kind, None)) as Physical));
        }
        if let Some(negative) = node.downcast_ref::<NegativeExpr>()
            && let kind = negative.data_type(schema.as_arrow())?
            && kind.is_signed_integer()
        {
            node =
                Arc::new(BinaryExpr::new(lit(ScalarValue::new_zero(&kind)?), Operator::Minus, negative.arg().clone()));
        }
        Ok(match node.downcast_ref::<BinaryExpr>() {
            Some(sum) if matches!(sum.op(), Operator::Plus | Operator::Minus | Operator::Multiply) => {
                let sum = BinaryExpr::new(sum.left().clone(), *sum.op(), sum.right().clone());
                Transformed::yes(Arc::new(sum.with_fail_on_overflow(true)) as Physical)
            }
            _ => Transformed::no(node),
        })
    };
    Ok(expression.transform_up(check)?.data)
}

pub fn physicals<'a>(expressions: impl IntoIterator<Item = &'a Expr>, schema: &DFSchemaRef) -> Result<Vec<Physical>> {
    expressions.into_iter().map(|expression| physical(expression, schema)).collect()
}

pub fn column_of(expression: &Expr, schema: &DFSchema) -> Option<usize> {
    match expression {
        Expr::Alias(alias) => column_of(&alias.expr, schema),
        Expr::Column(column) => schema.maybe_index_of_column(column),
        _ => None,
    }
}

pub fn evaluate(expression: &Physical, batch: &RecordBatch) -> Result<ArrayRef> {
    Ok(floats::one_nan(&expression.evaluate(batch)?.into_array(batch.num_rows())?))
}

pub fn evaluate_all(expressions: &[Physical], batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
    expressions.iter().map(|expression| evaluate(expression, batch)).collect()
}

pub fn test(condition: &Physical, batch: &RecordBatch) -> Result<BooleanArray> {
    Ok(crate::schema::convert(&evaluate(condition, batch)?, &DataType::Boolean)?.as_boolean().clone())
}

/// The positions at which a condition is true, and not false or null.
pub fn true_rows(condition: &BooleanArray) -> Vec<u32> {
    match condition.nulls() {
        Some(nulls) => (condition.values() & nulls.inner()).set_indices_u32().collect(),
        None => condition.values().set_indices_u32().collect(),
    }
}

/// Whether it calls a function such as `now()` or `random()`.
pub fn is_volatile(plan: &LogicalPlan) -> Result<bool> {
    let mut volatile = false;
    plan.apply_with_subqueries(|node| {
        volatile |= node.expressions().iter().any(|expression| expression.is_volatile());
        Ok(datafusion::common::tree_node::TreeNodeRecursion::Continue)
    })?;
    Ok(volatile)
}

/// For a step that must get the same values for a row when that is taken back or restored.
pub fn require_stable(plan: &LogicalPlan) -> Result<()> {
    match is_volatile(plan)? {
        true => Err("now() and random() would change a row's result later; compute them in a sql step before".into()),
        false => Ok(()),
    }
}
