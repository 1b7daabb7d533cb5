//! Days, weeks and months as a time zone has them, so that a day may have 23 hours.

mod by_name {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(zone: &super::Tz, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(zone.name())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<super::Tz, D::Error> {
        String::deserialize(from)?.parse().map_err(D::Error::custom)
    }
}

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, TimeDelta, TimeZone};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};
use tailrace_api::Period;

use super::bounds::DAY;
use super::{DAWN, END};

const HOUR: i64 = DAY / 24;
/// The first Monday of 1970.
const MONDAY: i64 = 4 * DAY;

/// Cuts local time into cells, which count from 1970.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Length {
    Fixed(i64),
    Weeks(u32),
    Months(u32),
}

impl Length {
    /// Its microseconds, if it is so short that an hour which the clock repeats has its cells twice.
    fn within_an_hour(self) -> Option<i64> {
        if let Self::Fixed(length) = self { Some(length).filter(|length| HOUR % length == 0) } else { None }
    }

    fn cell_of(self, local: NaiveDateTime) -> i64 {
        let micros = local.and_utc().timestamp_micros();
        match self {
            Self::Fixed(length) => micros.div_euclid(length),
            Self::Weeks(count) => (micros - MONDAY).div_euclid(7 * DAY * i64::from(count)),
            Self::Months(count) => {
                (i64::from(local.year() - 1970) * 12 + i64::from(local.month0())).div_euclid(count.into())
            }
        }
    }

    /// A local time that comes twice counts the first time, and one that is skipped when the gap ends.
    fn start(self, cell: i64, zone: &impl TimeZone) -> Option<i64> {
        let naive = |micros: i64| DateTime::from_timestamp_micros(micros).map(|time| time.naive_utc());
        let local = match self {
            Self::Fixed(length) => naive(cell.checked_mul(length)?)?,
            Self::Weeks(count) => naive(cell.checked_mul(7 * DAY * i64::from(count))? + MONDAY)?,
            Self::Months(count) => {
                let months = i32::try_from(cell * i64::from(count)).ok()?;
                NaiveDate::from_ymd_opt(1970 + months.div_euclid(12), months.rem_euclid(12) as u32 + 1, 1)?.into()
            }
        };
        let mut later = (0..=24 * 60).filter_map(|minutes| local.checked_add_signed(TimeDelta::minutes(minutes)));
        later.find_map(|local| zone.from_local_datetime(&local).earliest()).map(|time| time.timestamp_micros())
    }

    /// The start of the cell that comes so many after the one which holds a time.
    fn bound(self, time: i64, cells: i64, zone: &impl TimeZone) -> Option<i64> {
        let local = DateTime::from_timestamp_micros(time)?.with_timezone(zone).naive_local();
        if let Some(length) = self.within_an_hour() {
            return Some(time - local.and_utc().timestamp_micros().rem_euclid(length) + cells * length);
        }
        let mut cell = self.cell_of(local);
        while self.start(cell + 1, zone).is_some_and(|next| next <= time) {
            cell += 1;
        }
        self.start(cell + cells, zone)
    }
}

/// The start of the cell that holds a time.
pub fn floor(time: i64, length: Length, zone: &impl TimeZone) -> Option<i64> {
    length.bound(time, 0, zone)
}

/// Windows of so many `cells`, one of which starts with each cell.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Calendar {
    every: Length,
    pub cells: i64,
    #[serde(with = "by_name")]
    zone: Tz,
}

impl Calendar {
    pub fn new(size: Period, every: Period, zone: &str) -> Result<Self, String> {
        let names = || chrono_tz::TZ_VARIANTS.iter().map(|zone| zone.name());
        let unknown = |_| match tailrace_api::nearest(zone, &names().map(String::from).collect::<Vec<_>>()) {
            Some(near) => format!("no time zone is called {zone:?}; did you mean {near:?}?"),
            None => format!("no time zone is called {zone:?}; expected a name such as Europe/Berlin"),
        };
        let (every, step, size) = match (every, size) {
            (Period::Months(every), Period::Months(size)) => (Length::Months(every), every.into(), size.into()),
            (Period::Weeks(every), Period::Weeks(size)) => (Length::Weeks(every), every.into(), size.into()),
            (Period::Span(every), Period::Weeks(size)) => {
                (Length::Fixed(every.micros()), every.micros(), 7 * DAY * i64::from(size))
            }
            (Period::Span(every), Period::Span(size)) => (Length::Fixed(every.micros()), every.micros(), size.micros()),
            _ => return Err("windows of months or years hop by those, and only windows of weeks hop by weeks".into()),
        };
        match size % step {
            0 => Ok(Self { every, cells: size / step, zone: zone.parse().map_err(unknown)? }),
            _ => Err("by a calendar, a hop's size is a whole multiple of `every`".into()),
        }
    }

    fn bound(&self, time: i64, cells: i64) -> i64 {
        self.every.bound(time, cells, &self.zone).unwrap_or(if cells > 0 { END } else { DAWN })
    }

    pub fn cell_of(&self, time: i64) -> i64 {
        self.bound(time, 0)
    }

    /// The start and the end of the `nth` window that holds a time, from 1 to `cells`.
    pub fn window(&self, time: i64, nth: i64) -> (i64, i64) {
        (self.bound(time, nth - self.cells), self.bound(time, nth))
    }

    /// The ends of the first and of the last window that hold a time.
    pub fn ends(&self, time: i64) -> (i64, i64) {
        (self.bound(time, 1), self.bound(time, self.cells))
    }
}
