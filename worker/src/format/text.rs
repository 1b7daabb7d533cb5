//! Reads single values from text. What does not fit is `None`, never a null.

use arrow::compute::kernels::cast_utils::{string_to_datetime, string_to_time_nanoseconds};
use chrono::{NaiveDate, NaiveDateTime, Utc};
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
        _ => string_to_datetime(&Utc, text).ok().map(|time| time.timestamp_micros()),
    }
}

/// Days since the epoch. A number is no date unless it reads as `20260131`.
pub fn date(text: &str) -> Option<i64> {
    let day = ["%Y-%m-%d", "%Y%m%d"].iter().find_map(|format| NaiveDate::parse_from_str(text, format).ok());
    // A year of two digits could as well be a day.
    let day = day.filter(|_| text.len() >= 8 && text.as_bytes()[..4].iter().all(u8::is_ascii_digit));
    let day = day.or_else(|| Some(string_to_datetime(&Utc, text).ok()?.date_naive()))?;
    Some(day.signed_duration_since(NaiveDate::default()).num_days())
}

/// Microseconds since midnight.
pub fn time(text: &str) -> Option<i64> {
    string_to_time_nanoseconds(text).ok().map(|nanoseconds| nanoseconds / 1000)
}
