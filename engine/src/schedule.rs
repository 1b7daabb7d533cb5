//! Cron lines, in UTC.

use chrono::DateTime;
use croner::Cron;

pub struct Schedule(Vec<Cron>);

impl Schedule {
    pub fn new(lines: &[String]) -> Result<Self, String> {
        let parse = |line: &String| {
            let cron: Cron =
                line.parse().map_err(|fault| format!("{line:?} is no cron line such as `30 2 * * *`: {fault}"))?;
            let comes = cron.find_next_occurrence(&DateTime::UNIX_EPOCH, false).is_ok();
            if comes { Ok(cron) } else { Err(format!("{line:?} names no time that ever comes")) }
        };
        lines.iter().map(parse).collect::<Result<_, _>>().map(Self)
    }

    /// The first time after one, in microseconds.
    pub fn after(&self, time: i64) -> Option<i64> {
        let time = DateTime::from_timestamp(time.div_euclid(1_000_000), 0)?;
        self.0.iter().filter_map(|cron| Some(cron.find_next_occurrence(&time, false).ok()?.timestamp_micros())).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_earliest_line_decides() {
        let schedule = Schedule::new(&["30 2 * * *".into(), "0 12 * * MON".into()]).unwrap();
        let time = |text: &str| DateTime::parse_from_rfc3339(text).unwrap().timestamp_micros();
        assert_eq!(schedule.after(time("2026-03-02T02:30:00.5Z")), Some(time("2026-03-02T12:00:00Z")));
        assert_eq!(schedule.after(time("2026-03-02T12:00:00Z")), Some(time("2026-03-03T02:30:00Z")));
        assert!(Schedule::new(&["0 0 30 2 *".into()]).is_err());
    }
}
