//! Takes the place of DataFusion's functions that compute in nanoseconds, and so fail outside the years 1678 to 2261.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, TimestampMicrosecondArray};
use arrow::datatypes::{
    DataType, Float64Type, IntervalMonthDayNanoType, IntervalUnit, TimeUnit, TimestampMicrosecondType as Micros,
};
use chrono::format::{Parsed, StrftimeItems};
use chrono::{DateTime, Datelike, Months, NaiveTime};
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, exec_err};
use datafusion::functions::datetime;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF};

use super::config::configure;
use super::function::{Function, on_arrays};
use crate::schema::listed;
use crate::time::calendar::{self, Length};
use crate::time::{DAY, from_epoch};

type Compute = fn(&[ArrayRef]) -> Result<ArrayRef>;

/// Has `compute` answer the calls whose argument at a `place` is of a type that it `takes`.
fn instead(original: Arc<ScalarUDF>, place: usize, takes: fn(&DataType) -> bool, compute: Compute) -> Arc<ScalarUDF> {
    let (name, inner) = (original.name().to_owned(), original.clone());
    let returns = move |kinds: &[DataType]| match kinds.get(place) {
        Some(given @ DataType::Timestamp(..)) if place > 0 => Ok(given.clone()),
        Some(given) if place > 0 => Ok(if given.is_null() { crate::schema::timestamp() } else { given.clone() }),
        _ if inner.name() == "to_timestamp" => Ok(crate::schema::timestamp()),
        _ => inner.return_type(kinds),
    };
    let (aliases, signature) = (original.aliases().into(), original.signature().clone());
    let invoke = move |call: ScalarFunctionArgs| {
        let wanted = call.return_type().clone();
        match call.args.get(place).map(ColumnarValue::data_type) {
            Some(DataType::Null) => ScalarValue::try_from(&wanted).map(ColumnarValue::Scalar),
            Some(kind) if takes(&kind) => on_arrays(&call.args, |arrays| convert(&compute(arrays)?, &wanted)),
            _ => original.invoke_with_args(call),
        }
    };
    Arc::new(Function { name, aliases, signature, returns: Box::new(returns), invoke: Box::new(invoke) }.into())
}

pub fn functions() -> Vec<Arc<ScalarUDF>> {
    let mut config = Default::default();
    configure(&mut config);
    let is_time = |kind: &DataType| matches!(kind, DataType::Timestamp(..));
    let is_text_or_time = |kind: &DataType| kind.is_string() || matches!(kind, DataType::Timestamp(..));
    vec![
        instead(datetime::date_trunc(), 1, is_time, truncate),
        instead(datetime::date_bin(), 1, is_time, bin),
        instead(datetime::to_timestamp(&config), 0, |_| true, to_timestamp),
        instead(datetime::to_timestamp_micros(&config), 0, DataType::is_string, to_timestamp),
        instead(datetime::to_timestamp_millis(&config), 0, DataType::is_string, to_timestamp),
        instead(datetime::to_timestamp_seconds(&config), 0, DataType::is_string, to_timestamp),
        instead(datetime::to_unixtime(), 0, is_text_or_time, |arguments| {
            let seconds: arrow::array::Int64Array =
                to_timestamp(arguments)?.as_primitive::<Micros>().unary(|time| time.div_euclid(1_000_000));
            Ok(Arc::new(seconds))
        }),
    ]
}

fn convert(values: &ArrayRef, kind: &DataType) -> Result<ArrayRef> {
    Ok(arrow::compute::cast_with_options(values, kind, &datafusion::common::format::DEFAULT_CAST_OPTIONS)?)
}

/// In their own zone.
fn micros(times: &ArrayRef) -> Result<TimestampMicrosecondArray> {
    let zone = if let DataType::Timestamp(_, zone) = times.data_type() { zone.clone() } else { None };
    Ok(convert(times, &DataType::Timestamp(TimeUnit::Microsecond, zone))?.as_primitive().clone())
}

/// Gives each time that is not NULL to `change`, with its row. Where that gives none, the time is out of range.
fn each(times: &TimestampMicrosecondArray, change: impl Fn(usize, i64) -> Result<Option<i64>>) -> Result<ArrayRef> {
    let one = |(row, time): (usize, Option<i64>)| {
        time.map(|time| change(row, time)?.ok_or_else(|| exec_datafusion_err!("the time is out of range"))).transpose()
    };
    let changed: TimestampMicrosecondArray = times.iter().enumerate().map(one).collect::<Result<_>>()?;
    Ok(Arc::new(changed.with_timezone_opt(times.timezone())))
}

/// `date_trunc(unit, time)`, by the calendar of the time's zone.
fn truncate(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let (units, times) = (convert(&arguments[0], &DataType::Utf8)?, micros(&arguments[1])?);
    let zone: arrow::array::timezone::Tz = times.timezone().unwrap_or("+00:00").parse()?;
    let lengths = [
        ("microsecond", Length::Fixed(1)),
        ("millisecond", Length::Fixed(1000)),
        ("second", Length::Fixed(1_000_000)),
        ("minute", Length::Fixed(60_000_000)),
        ("hour", Length::Fixed(DAY / 24)),
        ("day", Length::Fixed(DAY)),
        ("week", Length::Weeks(1)),
        ("month", Length::Months(1)),
        ("quarter", Length::Months(3)),
        ("year", Length::Months(12)),
    ];
    each(&times, |row, time| {
        let unit = units.as_string::<i32>().value(row);
        match lengths.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit)) {
            Some((_, length)) => Ok(calendar::floor(time, *length, &zone)),
            None => {
                exec_err!("date_trunc has no unit {unit:?}; it has {}", listed(lengths.map(|(name, _)| name)))
            }
        }
    })
}

/// `date_bin(stride, time, origin)`, in UTC.
fn bin(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let strides = convert(&arguments[0], &DataType::Interval(IntervalUnit::MonthDayNano))?;
    let (times, origins) = (micros(&arguments[1])?, arguments.get(2).map(micros).transpose()?);
    each(&times, |row, time| {
        let stride = strides.as_primitive::<IntervalMonthDayNanoType>().value(row);
        let origin = origins.as_ref().map_or(0, |origins| origins.value(row));
        match (stride.months, i64::from(stride.days).saturating_mul(DAY).saturating_add(stride.nanoseconds / 1000)) {
            (0, length @ 1..) => {
                Ok(time.checked_sub(origin).and_then(|since| time.checked_sub(since.rem_euclid(length))))
            }
            (months @ 1.., 0) => Ok(bin_of_months(time, origin, months)),
            _ => exec_err!("the stride of date_bin is a number of months, or a length above zero"),
        }
    })
}

fn bin_of_months(time: i64, origin: i64, months: i32) -> Option<i64> {
    let (time, origin) = (DateTime::from_timestamp_micros(time)?, DateTime::from_timestamp_micros(origin)?);
    let passed = (time.year() - origin.year()) * 12 + time.month() as i32 - origin.month() as i32;
    let start = |passed: i32| match Months::new(passed.unsigned_abs()) {
        back if passed < 0 => origin.checked_sub_months(back),
        ahead => origin.checked_add_months(ahead),
    };
    let whole = passed - passed.rem_euclid(months);
    Some(start(whole).filter(|start| *start <= time).or_else(|| start(whole - months))?.timestamp_micros())
}

/// `to_timestamp(value, format…)`. A number counts seconds.
fn to_timestamp(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let (values, utc) = (&arguments[0], crate::schema::timestamp());
    let blank =
        || TimestampMicrosecondArray::new(vec![0; values.len()].into(), values.logical_nulls()).with_timezone("+00:00");
    match values.data_type() {
        kind if kind.is_decimal() => {
            let micros = convert(values, &DataType::Decimal128(18, 6))?;
            each(&blank(), |row, _| {
                Ok(micros.as_primitive::<arrow::datatypes::Decimal128Type>().value(row).try_into().ok())
            })
        }
        kind if kind.is_numeric() => {
            let seconds = convert(values, &DataType::Float64)?;
            each(&blank(), |row, _| {
                let seconds =
                    Some(seconds.as_primitive::<Float64Type>().value(row)).filter(|seconds| seconds.is_finite());
                Ok(seconds.and_then(|seconds| from_epoch(seconds as i64, seconds.fract(), tailrace_api::TimeUnit::S)))
            })
        }
        kind if kind.is_string() && arguments.len() > 1 => {
            let texts = arguments.iter().map(|text| convert(text, &DataType::Utf8)).collect::<Result<Vec<_>>>()?;
            each(&blank(), |row, _| {
                let mut texts =
                    texts.iter().filter(|text| text.is_valid(row)).map(|text| text.as_string::<i32>().value(row));
                let text = texts.next().unwrap_or_default();
                let time = texts.find_map(|format| parse(text, format));
                time.map(Some).ok_or_else(|| exec_datafusion_err!("{text:?} is no time in any of the formats"))
            })
        }
        _ => convert(values, &utc),
    }
}

/// A format may end in `%Z`, for the name of a zone.
fn parse(mut text: &str, mut format: &str) -> Option<i64> {
    let (mut zone, mut parsed) = (chrono_tz::UTC, Parsed::new());
    if let Some(rest) = format.trim_end().strip_suffix(" %Z") {
        let (time, name) = text.trim_end().rsplit_once(' ')?;
        (text, format, zone) = (time, rest, name.parse().ok()?);
    }
    chrono::format::parse(&mut parsed, text, StrftimeItems::new(format)).ok()?;
    if let Ok(time) = parsed.to_datetime() {
        return Some(time.timestamp_micros());
    }
    let day = || parsed.to_naive_date().ok().filter(|_| parsed.hour_mod_12().is_none() && parsed.minute().is_none());
    let local = parsed.to_naive_datetime_with_offset(0).ok().or_else(|| Some(day()?.and_time(NaiveTime::MIN)))?;
    Some(local.and_local_timezone(zone).single()?.timestamp_micros())
}
