//! DataFusion's sums wrap around, and its mean of long decimals can fail for all groups at once. So these are computed in
//! a type that has room, and cast back in `select`, where a result that does not fit fails alone.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Projection, cast};

use super::sum::{ROOMY, checked_sum};

fn roomy(function: &str, argument: DataType) -> Option<DataType> {
    match (function, argument) {
        ("sum", DataType::Int64 | DataType::UInt64) => Some(DataType::Decimal128(20, 0)),
        // A sum has ten digits more than its argument and a mean four, but neither more than 38.
        ("sum", DataType::Decimal128(digits @ 29.., scale)) | ("avg", DataType::Decimal128(digits @ 35.., scale)) => {
            Some(DataType::Decimal256(digits, scale))
        }
        _ => None,
    }
}

fn widen_call(mut expression: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let (function, arguments) = match &mut expression {
        Expr::AggregateFunction(call) => (call.func.name(), &mut call.params.args),
        // DataFusion's moving sum of distinct values exists only for integers.
        Expr::WindowFunction(call)
            if call.params.distinct
                && call.fun.name() == "sum"
                && call.params.args[0].get_type(schema)? == DataType::Int64 =>
        {
            call.fun = checked_sum(ROOMY).into();
            return Ok(Transformed::yes(expression));
        }
        Expr::WindowFunction(call) if !call.params.distinct => (call.fun.name(), &mut call.params.args),
        _ => return Ok(Transformed::no(expression)),
    };
    if let [argument] = &mut arguments[..]
        && let Some(kind) = roomy(function, argument.get_type(schema)?)
    {
        *argument = cast(argument.clone(), kind);
    }
    Ok(Transformed::yes(expression))
}

/// Rewrites a projection of aggregates or window functions. Its columns keep their names and types.
pub fn widen(plan: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Projection(select) = &plan else { return Ok(plan) };
    let (narrow, [rows]) = (select.input.schema(), &select.input.inputs()[..]) else { return Ok(plan) };
    let calls = LogicalPlan::clone(&select.input)
        .map_expressions(|call| call.transform_up(|part| widen_call(part, rows.schema())))?
        .data
        .recompute_schema()?;
    let cast_back = |part: Expr| {
        Ok(match part {
            Expr::Column(_) => Transformed::yes(match part.get_type(narrow)? {
                kind if kind == part.get_type(calls.schema())? => part,
                kind => cast(part, kind),
            }),
            _ => Transformed::no(part),
        })
    };
    let items = select.expr.iter().map(|item| Ok(item.clone().transform_up(cast_back)?.data)).collect::<Result<_>>()?;
    Projection::try_new_with_schema(items, Arc::new(calls), select.schema.clone()).map(LogicalPlan::Projection)
}
