//! Numbers since 1970 as times.

use tailrace_api::TimeUnit::{self, Ms, Ns, S, Us};

use super::CALENDAR;
use super::bounds::DAY;

/// A number that would lie this close to 1970 is taken to count a longer unit.
const NEAR: i64 = 90 * DAY;

/// Gives none outside the years 1 to 9999.
#[inline]
pub fn from_epoch(whole: i64, fraction: f64, unit: TimeUnit) -> Option<i64> {
    let part = |factor: i64| if fraction == 0.0 { 0 } else { (fraction * factor as f64).round() as i64 };
    let scaled = |factor: i64| whole.checked_mul(factor)?.checked_add(part(factor));
    let time = match unit {
        S => scaled(1_000_000)?,
        Ms => scaled(1000)?,
        Us => whole,
        Ns => whole.div_euclid(1000),
    };
    CALENDAR.contains(&time).then_some(time)
}

/// The units that a number may count, by its size. One of the years 1979 to 2216 has only one.
pub fn likely_units(whole: i64) -> impl Iterator<Item = TimeUnit> {
    let is_likely =
        move |unit: &TimeUnit| from_epoch(whole, 0.0, *unit).is_some_and(|time| *unit == S || time.abs() >= NEAR);
    [S, Ms, Us, Ns].into_iter().filter(is_likely)
}

/// How many numbers of one column have counted each unit. A column has one, which is that of most.
#[derive(Clone, Default)]
pub struct Units([u64; 4]);

impl Units {
    /// Gives none for a number whose size leaves its unit open, or speaks for another than the column's.
    pub fn of(&mut self, whole: i64) -> Option<TimeUnit> {
        let mut units = likely_units(whole);
        match (units.next(), units.next()) {
            (Some(unit), None) if whole != 0 => {
                self.0[unit as usize] += 1;
                self.0.iter().all(|count| *count <= self.0[unit as usize]).then_some(unit)
            }
            (_, None) => Some(S),
            _ => None,
        }
    }
}
