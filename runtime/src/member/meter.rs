//! What an offset has lately cost a worker. Restores and rebalances are not measured, so they never look like load.

use std::time::{Duration, Instant};

use tailrace_kafka::Report;

/// A measurement counts half after this long.
const HALF_LIFE: Duration = Duration::from_secs(1);

/// Work since the last commit.
#[derive(Clone, Copy, Default)]
pub struct Work {
    pub seconds: f32,
    pub offsets: f32,
    pub records: f32,
}

#[derive(Default)]
pub struct Meter {
    pub fresh: Work,
    recent: Work,
    updated: Option<Instant>,
}

impl Meter {
    pub fn report(&mut self, now: Instant) -> Report {
        // Work without offsets, such as a closing window's, is charged to the next ones.
        if self.fresh.offsets > 0.0 {
            let age = self.updated.replace(now).map_or(Duration::ZERO, |then| now - then);
            let (weight, old, new) =
                (0.5f32.powf(age.div_duration_f32(HALF_LIFE)), self.recent, std::mem::take(&mut self.fresh));
            self.recent = Work {
                seconds: old.seconds * weight + new.seconds,
                offsets: old.offsets * weight + new.offsets,
                records: old.records * weight + new.records,
            };
        }
        let each = |total: f32| self.updated.map(|_| total / self.recent.offsets);
        Report { cost: each(self.recent.seconds), records: each(self.recent.records), ..Report::default() }
    }
}
