//! Reads single values from text. What does not fit is `None`, never a null.

use arrow::compute::kernels::cast_utils::{parse_decimal, string_to_datetime, string_to_time_nanoseconds};
use arrow::datatypes::Decimal256Type;
use chrono::{DateTime, NaiveDate, NaiveDateTime, Utc};
use tailrace_api::TimeUnit;
use tailrace_engine::time::from_epoch;

pub fn boolean(text: &str) -> Option<bool> {
    let is = |words: [&str; 5]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    if is(["true", "t", "yes", "y", "1"]) { Some(true) } else { is(["false", "f", "no", "n", "0"]).then_some(false) }
}

/// `12.0` and `1e3` are whole numbers too, as long as a float holds them exactly.
pub fn integer(text: &str) -> Option<i64> {
    text.parse().ok().or_else(|| {
        let number: f64 = text.parse().ok()?;
        (number.fract() == 0.0 && number.abs() < 9e15).then_some(number as i64)
    })
}

/// A number too large for a float is refused, and not taken for infinity.
pub fn float(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite() || !text.contains(|c: char| c.is_ascii_digit()))
}

/// Further digits are rounded half away from zero, as a cast does it. Arrow alone would cut them off.
pub fn decimal(text: &str, digits: u8, scale: i8) -> Option<i128> {
    let finer = parse_decimal::<Decimal256Type>(text, digits + 1, scale + 1).ok()?;
    let rounded = finer.wrapping_add(finer.signum().wrapping_mul(5.into())).wrapping_div(10.into()).to_i128()?;
    (rounded.unsigned_abs() < 10_u128.pow(digits.into())).then_some(rounded)
}

/// Arrow reads only the usual form of ISO 8601, not those without seconds or without punctuation.
fn iso(text: &str) -> Option<DateTime<Utc>> {
    let rare = |format: &str| {
        let local = NaiveDateTime::parse_from_str(text, format).map(|time| time.and_utc());
        local.or_else(|_| DateTime::parse_from_str(text, &format!("{format}%#z")).map(|time| time.to_utc())).ok()
    };
    let formats = ["%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M", "%Y%m%dT%H%M%S%.f"];
    string_to_datetime(&Utc, text).ok().or_else(|| formats.into_iter().find_map(rare).filter(|_| has_year(text)))
}

/// A year of two digits could as well be a day.
fn has_year(text: &str) -> bool {
    text.len() >= 8 && text.as_bytes()[..4].iter().all(u8::is_ascii_digit)
}

/// ISO 8601, in UTC unless it has an offset, or a number since the epoch. Gives microseconds.
pub fn timestamp(text: &str, unit: Option<TimeUnit>) -> Option<i64> {
    let compact = match text.len() {
        8 if unit.is_none() => NaiveDate::parse_from_str(text, "%Y%m%d").ok().map(NaiveDateTime::from),
        14 if unit.is_none() => NaiveDateTime::parse_from_str(text, "%Y%m%d%H%M%S").ok(),
        _ => None,
    };
    if let Some(time) = compact {
        return Some(time.and_utc().timestamp_micros());
    }
    match (text.parse(), text.parse::<f64>()) {
        (Ok(whole), _) => from_epoch(whole, 0.0, unit),
        (_, Ok(number)) if number.is_finite() => from_epoch(number as i64, number.fract(), unit),
        _ => iso(text).map(|time| time.timestamp_micros()),
    }
}

/// Days since the epoch. A number is no date unless it reads as `20260131`.
pub fn date(text: &str) -> Option<i64> {
    let day = ["%Y-%m-%d", "%Y%m%d"].iter().find_map(|format| NaiveDate::parse_from_str(text, format).ok());
    let day = day.filter(|_| has_year(text)).or_else(|| Some(iso(text)?.date_naive()))?;
    Some(day.signed_duration_since(NaiveDate::default()).num_days())
}

/// Microseconds since midnight. A leap second has none.
pub fn time(text: &str) -> Option<i64> {
    string_to_time_nanoseconds(text).ok().map(|nanoseconds| nanoseconds / 1000).filter(|time| *time < 86_400_000_000)
}
