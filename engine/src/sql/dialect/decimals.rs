//! A literal such as `1.19` is a DOUBLE, except where it meets a DECIMAL: there it is exact. A DECIMAL that meets a true
//! float becomes one.

use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator, Union, cast, lit};
use datafusion::sql::sqlparser::ast::{self, VisitMut};

use super::exprs::{comparands, kind, map_expressions, replace};
use crate::schema::Digits;

/// A quotient has four digits more behind the point than its dividend. With these, it is as fine as a DOUBLE.
const DIVIDEND_SCALE: i8 = 12;
/// The functions whose result is one of their arguments.
const CHOOSING: [&str; 7] = ["coalesce", "nvl", "nvl2", "greatest", "least", "nullif", "make_array"];
/// Those that keep the type of their first.
const ROUNDING: [&str; 5] = ["round", "trunc", "abs", "ceil", "floor"];

/// DataFusion's planner would round a literal with more digits than a DOUBLE holds, so it is kept as text.
pub fn keep_long_literals(statement: &mut impl VisitMut) {
    let _ = ast::visit_expressions_mut(statement, |expression| {
        if let ast::Expr::Value(value) = expression
            && let ast::Value::Number(text, _) = &value.value
            && text.parse::<u64>().is_err()
            && long(text).is_some()
        {
            *expression = ast::Expr::Cast {
                kind: ast::CastKind::TryCast,
                expr: Box::new(ast::Expr::value(ast::Value::SingleQuotedString(text.clone()))),
                data_type: ast::DataType::DoublePrecision,
                array: false,
                format: None,
            };
        }
        ControlFlow::<()>::Continue(())
    });
}

fn decimal(text: &str) -> Option<Expr> {
    let (value, digits, scale) = Digits::of(text)?.decimal()?;
    Some(lit(ScalarValue::Decimal128(Some(if text.starts_with('-') { -value } else { value }), digits, scale)))
}

fn long(text: &str) -> Option<Expr> {
    decimal(text).filter(|_| Digits::of(text).is_some_and(|digits| !digits.fit_a_double()))
}

fn is_arithmetic(operator: Operator) -> bool {
    use Operator::{Divide, Minus, Modulo, Multiply, Plus};
    matches!(operator, Plus | Minus | Multiply | Divide | Modulo)
}

/// The parts of an expression that get one type, and of which it takes its own.
fn results(expression: &mut Expr) -> Vec<&mut Expr> {
    match expression {
        Expr::Alias(alias) => vec![&mut *alias.expr],
        Expr::Negative(inner) => vec![&mut **inner],
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if is_arithmetic(*op) => vec![&mut **left, &mut **right],
        Expr::Case(case) => case
            .when_then_expr
            .iter_mut()
            .map(|(_, then)| then)
            .chain(&mut case.else_expr)
            .map(|then| &mut **then)
            .collect(),
        Expr::ScalarFunction(call) => {
            let name = call.func.name();
            let count = if CHOOSING.contains(&name) { call.args.len() } else { usize::from(ROUNDING.contains(&name)) };
            call.args.iter_mut().take(count).collect()
        }
        _ => Vec::new(),
    }
}

/// The parts that it compares with each other.
fn compared(expression: &mut Expr) -> Vec<&mut Expr> {
    match expression {
        Expr::WindowFunction(call) => {
            let has_default = ["lag", "lead"].contains(&call.fun.name());
            call.params.args.iter_mut().step_by(2).filter(|_| has_default).collect()
        }
        Expr::ScalarFunction(call) => call.args.iter_mut().filter(|_| call.func.name().starts_with("array_")).collect(),
        other => comparands(other),
    }
}

/// The type of a value, or of a list's items.
fn number(expression: &Expr, schema: &DFSchema) -> DataType {
    match kind(expression, schema) {
        DataType::List(item) => item.data_type().clone(),
        other => other,
    }
}

/// The same without floats, if literals are all that make it one.
fn exact(expression: &Expr, schema: &DFSchema) -> Option<Expr> {
    match expression {
        Expr::Literal(ScalarValue::Float64(Some(value)), _) => return decimal(&format!("{value:e}")),
        Expr::TryCast(literal) if let Expr::Literal(ScalarValue::Utf8(Some(text)), _) = &*literal.expr => {
            return long(text);
        }
        _ => {}
    }
    let mut whole = expression.clone();
    let mut parts = results(&mut whole);
    parts.retain(|part| number(part, schema).is_floating());
    (!parts.is_empty()).then_some(())?;
    for part in parts {
        *part = exact(part, schema)?;
    }
    refine_quotient(&mut whole, schema);
    Some(whole)
}

fn refine_quotient(expression: &mut Expr, schema: &DFSchema) {
    let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Divide, right }) = expression else { return };
    let size = |side: &Expr| match kind(side, schema) {
        DataType::Decimal128(digits, scale) => Some((digits as i8 - scale, scale)),
        other => other.is_integer().then_some((19, 0)),
    };
    let Some(((whole, scale), (_, shift))) = size(left).zip(size(right)) else { return };
    let finer = DIVIDEND_SCALE.min(34 - whole - shift);
    if finer > scale {
        replace(left, |left| cast(left, DataType::Decimal128((whole + finer) as u8, finer)));
    }
}

/// Tells whether it has made a part exact.
fn meet(mut parts: Vec<&mut Expr>, schema: &DFSchema) -> bool {
    let kinds: Vec<DataType> = parts.iter().map(|part| number(part, schema)).collect();
    if !kinds.iter().any(DataType::is_decimal) || !kinds.iter().any(DataType::is_floating) {
        return false;
    }
    let made = |(part, kind): (&&mut Expr, &DataType)| {
        if kind.is_floating() { exact(part, schema) } else { Some(Expr::clone(part)) }
    };
    let Some(all) = parts.iter().zip(&kinds).map(made).collect::<Option<Vec<_>>>() else {
        for part in parts.iter_mut().filter(|part| kind(part, schema).is_decimal()) {
            replace(part, |part| cast(part, DataType::Float64));
        }
        return false;
    };
    parts.into_iter().zip(all).for_each(|(part, made)| *part = made);
    true
}

fn make_part_exact(mut part: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    meet(compared(&mut part), schema);
    let has_several = |parts: &Vec<_>| parts.len() > 1;
    if Some(results(&mut part)).filter(has_several).is_some_and(|parts| meet(parts, schema)) {
        refine_quotient(&mut part, schema);
    }
    let (inner, wanted) = match &mut part {
        Expr::Cast(cast) => (&mut cast.expr, cast.field.data_type().clone()),
        Expr::TryCast(cast) => (&mut cast.expr, cast.field.data_type().clone()),
        Expr::InSubquery(test) => (&mut test.expr, test.subquery.subquery.schema().field(0).data_type().clone()),
        _ => return Ok(Transformed::yes(part)),
    };
    if let Some(made) = wanted.is_decimal().then(|| exact(inner, schema)).flatten() {
        **inner = made;
    }
    Ok(Transformed::yes(part))
}

/// DataFusion plans a rounded DECIMAL with its argument's scale, but gives it that of its places once they are folded to
/// a constant. A comparison with it would then fail, so it is cast to the type that was planned.
pub fn settle_places(mut part: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let is_round = matches!(&part, Expr::ScalarFunction(call) if call.func.name() == "round");
    let planned = is_round.then(|| kind(&part, schema)).filter(DataType::is_decimal);
    if let (Some(planned), Expr::ScalarFunction(call)) = (planned, &mut part)
        && let [_, Expr::Literal(places @ ScalarValue::Int64(_), _)] = &mut call.args[..]
    {
        *places = places.cast_to(&DataType::Int32)?;
        part = cast(part, planned);
    }
    Ok(Transformed::yes(part))
}

/// The branches of a `UNION` meet column by column.
fn unite(plan: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Union(union) = &plan else { return Ok(plan) };
    let has_decimal = |column| union.inputs.iter().any(|input| input.schema().field(column).data_type().is_decimal());
    let branch = |input: &Arc<LogicalPlan>| {
        let LogicalPlan::Projection(mut select) = LogicalPlan::clone(input) else { return Ok(input.clone()) };
        for (column, item) in select.expr.iter_mut().enumerate().filter(|(column, _)| has_decimal(*column)) {
            let (name, field) = select.schema.qualified_field(column);
            if let Some(made) = exact(&item.clone().unalias(), select.input.schema()) {
                *item = made.alias_qualified(name.cloned(), field.name());
            }
        }
        LogicalPlan::Projection(select).recompute_schema().map(Arc::new)
    };
    Union::try_new_with_loose_types(union.inputs.iter().map(branch).collect::<Result<_>>()?).map(LogicalPlan::Union)
}

/// Has a result, or each argument of an aggregate, keep the type that it would have without exact literals.
fn make_exact_and_round(mut expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let arguments = match &mut expression {
        Expr::Alias(alias) => std::slice::from_mut(&mut *alias.expr),
        Expr::AggregateFunction(call) => {
            if let Some(filter) = &mut call.params.filter {
                **filter = make_exact_and_round(std::mem::take(filter), schema)?;
            }
            &mut call.params.args[..]
        }
        Expr::WindowFunction(call) => &mut call.params.args[..],
        _ => {
            let before = kind(&expression, schema);
            let made = expression.transform_up(|part| make_part_exact(part, schema))?.data;
            return Ok(if kind(&made, schema) == before { made } else { cast(made, before) });
        }
    };
    for argument in arguments {
        *argument = make_exact_and_round(std::mem::take(argument), schema)?;
    }
    Ok(expression)
}

pub fn make_exact(plan: LogicalPlan, rounded: bool) -> Result<LogicalPlan> {
    match rounded {
        true => map_expressions(plan, |whole, schema| make_exact_and_round(whole, schema).map(Transformed::yes), Ok),
        false => map_expressions(plan, |whole, schema| whole.transform_up(|part| make_part_exact(part, schema)), unite),
    }
}
