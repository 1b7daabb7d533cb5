//! Has a query fail where DataFusion's arithmetic on integers would wrap around.

use arrow::compute::kernels::numeric;
use arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator};

use super::function::same_type;
use crate::sql::sum::checked_sum;

pub fn check(mut part: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let is_integer = |part: &Expr| part.get_type(schema).is_ok_and(|kind| kind.is_integer());
    let is_bigint =
        |values: &[Expr]| matches!(values, [only] if only.get_type(schema).is_ok_and(|kind| kind == DataType::Int64));
    Ok(Transformed::yes(match &mut part {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: op @ (Operator::Plus | Operator::Minus | Operator::Multiply),
            right,
        }) if is_integer(left) && is_integer(right) => {
            let kernel = match op {
                Operator::Plus => numeric::add,
                Operator::Minus => numeric::sub,
                _ => numeric::mul,
            };
            let function = same_type(&format!("checked {op}"), move |sides| Ok(kernel(&sides[0], &sides[1])?));
            function.call(vec![std::mem::take(left), std::mem::take(right)])
        }
        Expr::Negative(inner) if is_integer(inner) => {
            same_type("checked negative", |values| Ok(numeric::neg(&values[0])?)).call(vec![std::mem::take(inner)])
        }
        Expr::AggregateFunction(call) if call.func.name() == "sum" && is_bigint(&call.params.args) => {
            call.func = checked_sum(DataType::Int64);
            part
        }
        Expr::WindowFunction(call) if call.fun.name() == "sum" && is_bigint(&call.params.args) => {
            call.fun = checked_sum(DataType::Int64).into();
            part
        }
        _ => part,
    }))
}
