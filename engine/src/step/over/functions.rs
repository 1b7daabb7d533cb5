//! The window functions of one step, and how far back and ahead each looks.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::{concat, take};
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, WindowFrameBound, WindowFrameUnits, WindowFunctionDefinition};
use datafusion::physical_expr::window::WindowExpr;

use crate::Result;
use crate::schema::convert;
use crate::sql::{Physical, evaluate};

/// How many of a key's earlier rows are needed.
#[derive(Clone, Copy, Default)]
pub struct History {
    pub rows: usize,
    /// In microseconds.
    pub span: i64,
}

const ALL: History = History { rows: usize::MAX, span: 0 };

struct Function {
    call: Arc<dyn WindowExpr>,
    kind: DataType,
    history: History,
    looks_ahead: bool,
    /// A plain `lag` is a shift, which serves all keys at once.
    shift: Option<usize>,
}

pub struct Functions(Vec<Function>);

fn count(value: &ScalarValue) -> Option<usize> {
    match value.cast_to(&DataType::UInt64) {
        Ok(ScalarValue::UInt64(Some(count))) => Some(count as usize),
        _ => None,
    }
}

impl Function {
    fn new(logical: &Expr, call: Arc<dyn WindowExpr>) -> Result<Self> {
        let Expr::WindowFunction(function) = logical.clone().unalias_nested().data else {
            return Err("expected a window function".into());
        };
        let (name, frame, arguments) = (function.fun.name(), &function.params.window_frame, &function.params.args);
        let framed = matches!(function.fun, WindowFunctionDefinition::AggregateUDF(_)) || name.ends_with("_value");
        let offset = arguments.get(1).map_or(Some(1), |offset| offset.as_literal().and_then(count));
        let lag = offset.filter(|_| name == "lag" && function.params.null_treatment.is_none());
        let history = match (frame.units, &frame.start_bound) {
            _ if !framed => lag.map_or(ALL, |rows| History { rows, span: 0 }),
            (_, WindowFrameBound::CurrentRow) => History::default(),
            (WindowFrameUnits::Rows, WindowFrameBound::Preceding(rows)) => {
                count(rows).map_or(ALL, |rows| History { rows, span: 0 })
            }
            (WindowFrameUnits::Range, WindowFrameBound::Preceding(ScalarValue::IntervalMonthDayNano(Some(span)))) => {
                let days = i64::from(span.months) * 31 + i64::from(span.days);
                History { rows: 0, span: days.saturating_mul(86_400_000_000).saturating_add(span.nanoseconds / 1000) }
            }
            _ => ALL,
        };
        let looks_ahead = match framed {
            true => matches!(frame.end_bound, WindowFrameBound::Following(_)),
            false => !(["row_number", "rank", "dense_rank"].contains(&name) || (name == "lag" && offset.is_some())),
        };
        let kind = call.field()?.data_type().clone();
        Ok(Self { call, kind, history, looks_ahead, shift: lag.filter(|_| arguments.len() < 3) })
    }

    fn evaluate(&self, batch: &RecordBatch, lengths: &[usize]) -> Result<ArrayRef> {
        let runs = lengths.iter().scan(0, |start, &length| Some((std::mem::replace(start, *start + length), length)));
        let values = if let Some(shift) = self.shift {
            let earlier = |(start, length): (usize, usize)| {
                (0..length).map(move |row| Some((start + row.checked_sub(shift)?) as u32))
            };
            take(
                &evaluate(&self.call.expressions()[0], batch)?,
                &runs.flat_map(earlier).collect::<UInt32Array>(),
                None,
            )?
        } else {
            let parts =
                runs.map(|(start, length)| convert(&self.call.evaluate(&batch.slice(start, length))?, &self.kind));
            let parts = parts.collect::<Result<Vec<_>>>()?;
            concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?
        };
        convert(&values, &self.kind)
    }
}

impl Functions {
    pub fn new(logical: &[Expr], calls: Vec<Arc<dyn WindowExpr>>) -> Result<Self> {
        logical.iter().zip(calls).map(|(logical, call)| Function::new(logical, call)).collect::<Result<_>>().map(Self)
    }

    pub fn look_ahead(&self) -> bool {
        self.0.iter().any(|function| function.looks_ahead)
    }

    pub fn history(&self) -> History {
        let longer = |a: History, b: History| History { rows: a.rows.max(b.rows), span: a.span.max(b.span) };
        self.0.iter().map(|function| function.history).fold(History::default(), longer)
    }

    pub fn types(&self) -> impl Iterator<Item = DataType> {
        self.0.iter().map(|function| function.kind.clone())
    }

    pub fn arguments(&self) -> Vec<Physical> {
        self.0.iter().flat_map(|function| function.call.expressions()).collect()
    }

    pub fn evaluate(&self, batch: &RecordBatch, lengths: &[usize]) -> Result<Vec<ArrayRef>> {
        self.0.iter().map(|function| function.evaluate(batch, lengths)).collect()
    }
}
