//! DataFusion turns times into nanoseconds, which end in 2262. Here they are microseconds.

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{Expr, ExprSchemable, cast, lit, try_cast};

use super::exprs::kind;

fn coarser(kind: &DataType) -> Option<DataType> {
    match kind {
        DataType::Timestamp(TimeUnit::Nanosecond, zone) => {
            Some(DataType::Timestamp(TimeUnit::Microsecond, zone.clone()))
        }
        DataType::Duration(TimeUnit::Nanosecond) => Some(DataType::Duration(TimeUnit::Microsecond)),
        DataType::List(item) => coarser(item.data_type()).map(|item| DataType::new_list(item, true)),
        _ => None,
    }
}

/// A cast between such a time and a number still counts nanoseconds.
pub fn keep_counts(part: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let Expr::Cast(outer) = &part else { return Ok(Transformed::no(part)) };
    let (inner, wanted) = (Expr::clone(&outer.expr), outer.field.data_type());
    let is_parsed = matches!(&inner, Expr::ScalarFunction(call) if call.name() == "to_timestamp");
    Ok(Transformed::yes(match kind(&inner, schema) {
        given
            if wanted.is_numeric()
                && (is_parsed || coarser(&given).is_some())
                && !matches!(&inner, Expr::ScalarFunction(call) if call.name() == "to_timestamp_nanos") =>
        {
            cast(cast(inner, DataType::Int64) * lit(1000_i64), wanted.clone())
        }
        given if given.is_integer() && coarser(wanted).is_some() => cast(inner / lit(1000_i64), wanted.clone()),
        _ => part,
    }))
}

pub fn to_microseconds(part: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let is_timed = matches!(part, Expr::Cast(_) | Expr::TryCast(_) | Expr::Literal(..) | Expr::ScalarFunction(_));
    let Some(wanted) = is_timed.then(|| coarser(&part.get_type(schema).ok()?)).flatten() else {
        return Ok(Transformed::no(part));
    };
    Ok(Transformed::yes(match part {
        Expr::Cast(inner) => cast(*inner.expr, wanted),
        Expr::TryCast(inner) => try_cast(*inner.expr, wanted),
        other => cast(other, wanted),
    }))
}
