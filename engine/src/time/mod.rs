//! Event time: calendars, and how far time has come at a source partition and at a reader of many. Times are
//! microseconds.

mod bounds;
pub mod calendar;
mod clock;
mod epoch;
mod frontier;
mod lanes;

use chrono::{DateTime, SecondsFormat};

pub use bounds::{CALENDAR, DAWN, DAY, DAYS, END};
pub use epoch::{Units, from_epoch, likely_units};
pub use frontier::{Frontier, Lane, Progress};
pub use lanes::{Lanes, Stamp, Timekeeping, fork};

pub fn show(time: i64) -> String {
    let time = DateTime::from_timestamp_micros(time).ok_or(time);
    time.map_or_else(|number| number.to_string(), |time| time.to_rfc3339_opts(SecondsFormat::AutoSi, true))
}
