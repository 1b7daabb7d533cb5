//! `source.time`: gives each row its event time, and turns away those without one or far ahead of the clock.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{DataType, Float64Type, Int64Type, TimestampMicrosecondType};

use crate::rows::unnamed;
use crate::schema::{Columns, convert, timestamp, type_name};
use crate::settings::EventTime;
use crate::sql::{Expression, Mapped, Scope, Traced, evaluate, isolate};
use crate::time::{CALENDAR, DAWN, Lanes, Stamp, Units, from_epoch, show};
use crate::{Cause, Clock, Outcome, Result, Rows, Tag};

pub struct Timing {
    settings: EventTime,
    expression: Expression,
    read_as: DataType,
    /// As [`Timekeeping::inherited`](crate::time::Timekeeping::inherited).
    inherited: Option<i64>,
    units: Units,
    clock: Clock,
}

impl Timing {
    pub fn new(settings: &EventTime, inherited: Option<i64>, input: &Columns, clock: &Clock) -> Result<Self> {
        // A name is taken as a name, even if it is a keyword or has capitals.
        let named = input.find(&settings.column).map(|column| crate::schema::quoted(input.name(column)));
        let expression = Scope::new(input, clock).expression(named.as_ref().unwrap_or(&settings.column))?;
        let read_as = match &expression.kind {
            DataType::Timestamp(..) | DataType::Date32 => timestamp(),
            kind if kind.is_integer() => DataType::Int64,
            kind if kind.is_numeric() => DataType::Float64,
            kind => return Err(format!("a time is a TIMESTAMP, a DATE or a number, not {}", type_name(kind)).into()),
        };
        Ok(Self {
            settings: settings.clone(),
            expression,
            read_as,
            inherited,
            units: Units::default(),
            clock: clock.clone(),
        })
    }

    /// The column that holds the time, if it is not computed.
    pub fn column(&self) -> Option<usize> {
        self.expression.column
    }

    /// Gives what is wrong with the value, if it is no time.
    fn time(&mut self, values: &ArrayRef, row: usize) -> Result<i64, &'static str> {
        const OUTSIDE: &str = "is out of range";
        let (whole, fraction) = match self.read_as {
            _ if values.is_null(row) => return Err("is NULL"),
            DataType::Int64 => (values.as_primitive::<Int64Type>().value(row), 0.0),
            DataType::Float64 => match values.as_primitive::<Float64Type>().value(row) {
                number if number.is_finite() => (number as i64, number.fract()),
                _ => return Err(OUTSIDE),
            },
            _ => {
                let time = values.as_primitive::<TimestampMicrosecondType>().value(row);
                return CALENDAR.contains(&time).then_some(time).ok_or(OUTSIDE);
            }
        };
        let unit = self.settings.unit.or_else(|| self.units.of(whole));
        from_epoch(whole, fraction, unit.ok_or("does not tell by its size what it counts; set time.unit")?)
            .ok_or(OUTSIDE)
    }

    /// `stamp` gives that of a row's record.
    pub fn apply<'a>(
        &mut self,
        mut rows: Rows,
        lanes: &mut Lanes,
        stamp: impl Fn(&Tag) -> Stamp<'a>,
    ) -> Result<Outcome> {
        let Mapped { batch, from, mut rejected } = isolate(&rows.batch, &mut |batch| {
            let values = convert(&evaluate(&self.expression.physical, batch)?, &self.read_as)?;
            Ok(Traced::unchanged(unnamed(vec![values], batch.num_rows())?))
        })?;
        let (mut kept, now, max_ahead) = (Vec::with_capacity(from.len()), self.clock.now(), self.settings.max_ahead);
        for (position, row) in from.into_iter().enumerate() {
            let tag = &mut rows.tags[row as usize];
            // A deletion names only its key.
            let time = if tag.retract { Ok(0) } else { self.time(batch.column(0), position) };
            let reason = match time {
                Err(fault) => format!("the time, {}, {fault}", self.settings.column),
                Ok(time) if time > now.saturating_add(max_ahead.micros()) => {
                    format!("{} is more than {max_ahead} ahead of the clock (time.maxAhead)", show(time))
                }
                Ok(time) => {
                    let Stamp { lane, timed } = stamp(tag);
                    let met = match timed.zip(self.inherited) {
                        _ if tag.retract => DAWN,
                        Some(((_, met, _), delay)) => met.saturating_sub(delay),
                        None if lane.is_empty() => lanes.clock.admit(time, &self.settings, now),
                        None => lanes.at(lane).clock.admit(time, &self.settings, now),
                    };
                    *tag = Tag { time, ..*tag }.behind(met);
                    kept.push(row);
                    continue;
                }
            };
            rejected.push(Cause::Time.reject(row as usize, reason));
        }
        Ok(Outcome { rows: rows.keep(&kept)?, rejected })
    }
}

/// Gives each row of a dataset the time that it had at its writer.
pub fn inherit<'a>(mut rows: Rows, stamp: impl Fn(&Tag) -> Stamp<'a>) -> Rows {
    for tag in &mut rows.tags {
        (tag.time, tag.watermark) = stamp(tag).timed.map_or((DAWN, DAWN), |(time, met, _)| (time, met));
    }
    rows
}
