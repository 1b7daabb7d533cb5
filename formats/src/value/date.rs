//! Dates and times: ISO 8601, the day, month or year first, English month names, and numbers since an epoch.

use arrow::compute::kernels::cast_utils::{string_to_datetime, string_to_time_nanoseconds};
use chrono::{DateTime, Month, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike, Utc, Weekday};
use tailrace_api::{DateOrder, Epoch, TimeUnit};
use tailrace_engine::time::{CALENDAR, DAY, DAYS, Units, from_epoch, likely_units};

use super::misfit::Misfit;
use super::{Spelling, number};

pub const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
/// A spreadsheet's days for the years 1954 to 2119. As seconds, they would all lie on the first day of 1970.
pub const LIKELY_DAYS: std::ops::Range<f64> = 20_000.0..80_000.0;
const ORDER_DOUBT: &str = "does not tell the order of day, month and year; set dateOrder to dmy, mdy or ymd";
const EPOCH_DOUBT: &str = "may count seconds or a spreadsheet's days; set epoch to s or spreadsheet";
const DAYS_DOUBT: &str = "may count the days since 1970 or a spreadsheet's; set epoch to days or spreadsheet";
pub const UNIT_DOUBT: &str =
    "does not tell by its size what it counts, or counts another unit than its column; set epoch to s, ms, us or ns";
/// The first day of 1970 in a spreadsheet.
const EPOCH_DAY: f64 = 25_569.0;

fn digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

/// As in POSIX, a year of two digits lies between 1969 and 2068.
fn day_of(year: &str, month: u32, day: &str) -> Option<NaiveDate> {
    let year = match (year.len(), year.parse().ok()?) {
        (4, year) => year,
        (2, year) => year + if year < 69 { 2000 } else { 1900 },
        _ => return None,
    };
    NaiveDate::from_ymd_opt(year, month, day.parse().ok().filter(|_| day.len() <= 2)?)
}

/// A date of three numbers.
pub struct Numbered<'a> {
    /// For each of [`ORDERS`].
    pub readings: [Option<NaiveDate>; 3],
    pub year_first: bool,
    dotted: bool,
    rest: &'a str,
}

impl<'a> Numbered<'a> {
    pub fn new(text: &'a str) -> Option<Self> {
        let (a, rest) = digits(text);
        let gap = rest.chars().next().filter(|gap| "/.-".contains(*gap))?;
        let (b, rest) = digits(&rest[1..]);
        let (c, rest) = digits(rest.strip_prefix(gap)?);
        let read = |year, month: &str, day| day_of(year, month.parse().ok().filter(|_| month.len() <= 2)?, day);
        let readings = [read(c, b, a), read(c, a, b), read(a, b, c).filter(|_| a.len() == 4 || b.len() + c.len() == 4)];
        Some(Self { readings, year_first: a.len() == 4, dotted: gap == '.', rest })
    }

    pub fn depends_on_order(&self) -> bool {
        let mut days = self.readings.iter().flatten();
        days.next().is_some_and(|first| days.any(|other| other != first))
    }

    /// Those who write dots put the day first.
    fn day(&self, order: Option<DateOrder>) -> Result<NaiveDate, Misfit> {
        let found = match order.filter(|_| !self.year_first) {
            Some(order) => self.readings[order as usize],
            None if self.dotted && self.readings[0].is_some() => self.readings[0],
            None if self.depends_on_order() => return Err(Misfit::Doubt(ORDER_DOUBT)),
            None => self.readings.into_iter().flatten().next(),
        };
        found.ok_or(Misfit::Type)
    }
}

/// The next run of digits or letters.
fn word<'a>(rest: &mut &'a str) -> &'a str {
    let text = rest.trim_start_matches([' ', ',', '.', '/', '-']);
    let (word, after) = match digits(text) {
        ("", _) => text.split_at(text.bytes().take_while(u8::is_ascii_alphabetic).count()),
        (number, after) => {
            (number, ["st", "nd", "rd", "th"].iter().find_map(|end| after.strip_prefix(end)).unwrap_or(after))
        }
    };
    *rest = after;
    word
}

/// A date with the name of its month, and what follows it.
fn named(mut rest: &str) -> Option<(NaiveDate, &str)> {
    let first = Some(word(&mut rest)).filter(|first| first.parse::<Weekday>().is_err());
    let (a, b, c) = (first.unwrap_or_else(|| word(&mut rest)), word(&mut rest), word(&mut rest));
    let month = |name: &str| if name.eq_ignore_ascii_case("sept") { "sep" } else { name }.parse::<Month>().ok();
    let day = match (month(a), month(b)) {
        // In `Jan 31 12:00`, the year is missing.
        (Some(month), _) if c.len() == 4 || !rest.starts_with(':') => day_of(c, month.number_from_month(), b),
        (_, Some(month)) if a.len() == 4 => day_of(a, month.number_from_month(), c),
        (_, Some(month)) if c.len() == 4 || !rest.starts_with(':') => day_of(c, month.number_from_month(), a),
        _ => None,
    };
    Some((day?, rest))
}

/// A time of day, and what follows it.
fn clock(text: &str) -> Option<(NaiveTime, &str)> {
    let formats = ["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"];
    formats.iter().find_map(|format| NaiveTime::parse_and_remainder(text, format).ok())
}

/// The names of other zones are not unique.
fn offset(text: &str) -> Option<TimeDelta> {
    let text = ["Z", "UTC", "GMT"].iter().find_map(|zone| text.strip_prefix(zone)).unwrap_or(text);
    let Some(size) = text.strip_prefix(['+', '-']) else { return text.is_empty().then(TimeDelta::zero) };
    let (hours, minutes) =
        size.split_once(':').or(size.split_at_checked(2).filter(|_| size.len() == 4)).unwrap_or((size, "0"));
    let (hours, minutes) =
        (hours.parse::<u8>().ok().filter(|h| *h < 24)?, minutes.parse::<u8>().ok().filter(|m| *m < 60)?);
    Some(TimeDelta::minutes(i64::from(hours) * 60 + i64::from(minutes)) * if text.starts_with('-') { -1 } else { 1 })
}

/// In UTC.
fn with_time(day: NaiveDate, rest: &str) -> Option<NaiveDateTime> {
    let Some(rest) = rest.strip_prefix([' ', ',', 'T', ':', '_']) else { return rest.is_empty().then(|| day.into()) };
    let rest = rest.trim_start().trim_start_matches("at ").replace(',', ".");
    let (time, zone) = clock(&rest)?;
    day.and_time(time).checked_sub_signed(offset(zone.trim())?)
}

/// Arrow reads the usual form of ISO 8601, and quickly.
fn written(text: &str, order: Option<DateOrder>) -> Result<i64, Misfit> {
    let basic = || {
        let local = NaiveDateTime::parse_from_str(text, "%Y%m%dT%H%M%S%.f").ok();
        local.or_else(|| Some(DateTime::parse_from_str(text, "%Y%m%dT%H%M%S%.f%#z").ok()?.naive_utc()))
    };
    let time = match (string_to_datetime(&Utc, text), Numbered::new(text)) {
        (Ok(time), _) => Some(time.naive_utc()),
        (_, Some(numbered)) => with_time(numbered.day(order)?, numbered.rest),
        _ if digits(text).0.len() == 8 => basic(),
        _ => named(text).and_then(|(day, rest)| with_time(day, rest)),
    };
    time.map(|time| time.and_utc().timestamp_micros()).ok_or(Misfit::Type)
}

pub fn compact(text: &str) -> Option<i64> {
    let time = match digits(text) {
        (all, "") if all.len() == 8 => NaiveDate::parse_from_str(text, "%Y%m%d").ok()?.into(),
        (all, "") if all.len() == 14 => NaiveDateTime::parse_from_str(text, "%Y%m%d%H%M%S").ok()?,
        _ => return None,
    };
    Some(time.and_utc().timestamp_micros())
}

/// Its whole part and its fraction.
fn count(text: &str, how: &Spelling) -> Option<(i64, f64)> {
    text.parse().ok().map(|whole| (whole, 0.0)).or_else(|| {
        let number = (!text.contains([':', '/'])).then(|| number::float(text, how.marks))?.ok()?;
        number.is_finite().then(|| (number as i64, number.fract()))
    })
}

fn counted((whole, fraction): (i64, f64), epoch: Epoch) -> Result<i64, Misfit> {
    // The fractions of days are rounded, so they hold whole seconds only.
    let days = |first: f64| from_epoch(((whole as f64 + fraction - first) * 86_400.0).round() as i64, 0.0, TimeUnit::S);
    let time = match epoch {
        Epoch::Spreadsheet => days(EPOCH_DAY),
        Epoch::Days => days(0.0),
        Epoch::S => from_epoch(whole, fraction, TimeUnit::S),
        Epoch::Ms => from_epoch(whole, fraction, TimeUnit::Ms),
        Epoch::Us => from_epoch(whole, fraction, TimeUnit::Us),
        Epoch::Ns => from_epoch(whole, fraction, TimeUnit::Ns),
    };
    time.ok_or(Misfit::Type)
}

/// In UTC unless it has an offset. Gives microseconds. `units` are those that its column has had.
pub fn timestamp(text: &str, how: &Spelling, epoch: Option<Epoch>, units: &mut Units) -> Result<i64, Misfit> {
    let time = match (epoch.is_none().then(|| compact(text)).flatten(), count(text, how), epoch) {
        (Some(time), ..) => time,
        (_, None, _) => written(text, how.order)?,
        (_, Some(count), Some(epoch)) => counted(count, epoch)?,
        (_, Some((whole, _)), _) if how.days && LIKELY_DAYS.contains(&(whole as f64)) => {
            return Err(Misfit::Doubt(EPOCH_DOUBT));
        }
        (_, Some(count), None) => {
            let unit = how.unit.filter(|_| likely_units(count.0).count() > 1).or_else(|| units.of(count.0));
            counted(count, unit.ok_or(Misfit::Doubt(UNIT_DOUBT))?.into())?
        }
    };
    CALENDAR.contains(&time).then_some(time).ok_or(Misfit::Type)
}

/// Days since 1970, of the day that is written whatever its offset.
pub fn date(text: &str, how: &Spelling, epoch: Option<Epoch>) -> Result<i64, Misfit> {
    let day = match (epoch.is_none().then(|| compact(text)).flatten(), count(text, how), epoch) {
        (Some(time), ..) => time.div_euclid(DAY),
        (_, Some((whole, _)), None) if how.days && LIKELY_DAYS.contains(&(whole as f64)) => {
            return Err(Misfit::Doubt(DAYS_DOUBT));
        }
        (_, Some((whole, 0.0)), None) => whole,
        (_, Some(_), None) => return Err(Misfit::Type),
        (_, Some(count), Some(epoch)) => match counted(count, epoch)? {
            // Where timestamps count a short unit, dates beside them count days. None is meant to lie in the first hours of 1970.
            time if time % DAY != 0
                && DAYS.contains(&count.0)
                && !matches!(epoch, Epoch::Days | Epoch::Spreadsheet) =>
            {
                count.0
            }
            time => time.div_euclid(DAY),
        },
        (_, None, _) => {
            let time = written(text, how.order)?;
            let iso = text.get(..10).and_then(|start| start.parse::<NaiveDate>().ok());
            let basic = || NaiveDate::parse_from_str(Some(digits(text).0).filter(|all| all.len() == 8)?, "%Y%m%d").ok();
            let numbered = Numbered::new(text).and_then(|numbered| numbered.day(how.order).ok());
            let day = numbered.or(iso).or_else(basic).or_else(|| Some(named(text)?.0));
            day.map_or(time.div_euclid(DAY), |day| day.to_epoch_days().into())
        }
    };
    DAYS.contains(&day).then_some(day).ok_or(Misfit::Type)
}

/// Microseconds since midnight. A leap second has none.
pub fn time(text: &str) -> Option<i64> {
    let spelt = || {
        let (time, _) = clock(text).filter(|(_, rest)| rest.is_empty())?;
        Some(i64::from(time.num_seconds_from_midnight()) * 1_000_000_000 + i64::from(time.nanosecond()))
    };
    let nanoseconds = text.contains(':').then(|| string_to_time_nanoseconds(text).ok().or_else(spelt)).flatten();
    nanoseconds.map(|nanoseconds| nanoseconds / 1000).filter(|time| *time < DAY)
}
