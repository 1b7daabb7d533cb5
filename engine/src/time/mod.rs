//! Event time: calendars, and how far time has come at a source partition and at a reader of many. Times are
//! microseconds.

pub mod calendar;
mod clock;
mod epoch;
mod frontier;
mod lanes;

use std::ops::RangeInclusive;

use chrono::{DateTime, SecondsFormat};

pub use epoch::{Units, from_epoch, likely_units};
pub use frontier::{Frontier, Lane, Progress};
pub use lanes::{Lanes, Stamp, Timekeeping, fork};

/// The watermark before any row, and the time of a row that has none.
pub const DAWN: i64 = i64::MIN;
/// The watermark after a bounded input's last row.
pub const END: i64 = i64::MAX;
/// The years 1 to 9999, in days since 1970.
pub const DAYS: RangeInclusive<i64> = -719_162..=2_932_896;
/// The same as times.
pub const CALENDAR: RangeInclusive<i64> = *DAYS.start() * calendar::DAY..=(*DAYS.end() + 1) * calendar::DAY - 1;

pub fn show(time: i64) -> String {
    let time = DateTime::from_timestamp_micros(time).ok_or(time);
    time.map_or_else(|number| number.to_string(), |time| time.to_rfc3339_opts(SecondsFormat::AutoSi, true))
}
