//! How the process is doing, for its probes, the operator and the autoscaler.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tailrace_api::Checkup;

/// The trouble of a part that has not yet had any other.
const STARTING: &str = "starting";
/// A batch takes milliseconds.
const STALLED_AFTER: Duration = Duration::from_secs(60);
/// The time over which the rate is taken.
const LATELY: Duration = Duration::from_secs(10);

#[derive(Clone, Default)]
pub struct Health(Arc<Mutex<Inner>>);

#[derive(Default)]
struct Inner {
    /// For each part that is not at work, the reason.
    troubles: BTreeMap<String, String>,
    /// For each part that computes, since when.
    computing: BTreeMap<String, Instant>,
    cut_off: bool,
    /// The records in each recent commit.
    taken: VecDeque<(Instant, usize)>,
}

impl Health {
    pub fn starting(&self, part: &str) {
        self.report(part, STARTING);
    }

    /// Tells whether the reason is new.
    pub(crate) fn report(&self, part: &str, trouble: &str) -> bool {
        self.0.lock().troubles.insert(part.into(), trouble.into()).is_none_or(|old| old != trouble)
    }

    pub(crate) fn clear(&self, part: &str) {
        self.0.lock().troubles.remove(part);
    }

    pub(crate) fn of(&self, part: &str) -> Option<String> {
        self.0.lock().troubles.get(part).cloned()
    }

    pub(crate) fn is_starting(&self) -> bool {
        self.0.lock().troubles.values().any(|trouble| trouble == STARTING)
    }

    /// Does work that counts as a stall if it does not end, unless it `waits` for others. A restore is no such work.
    pub(crate) fn compute<T>(&self, part: &str, waits: bool, work: impl FnOnce() -> T) -> T {
        self.0.lock().computing.extend((!waits).then(|| (part.into(), Instant::now())));
        let result = work();
        self.0.lock().computing.remove(part);
        result
    }

    pub(crate) fn set_cut_off(&self, cut_off: bool) {
        self.0.lock().cut_off = cut_off;
    }

    pub(crate) fn count(&self, records: usize) {
        let taken = &mut self.0.lock().taken;
        while taken.pop_front_if(|(time, _)| time.elapsed() > LATELY).is_some() {}
        taken.extend((records > 0).then(|| (Instant::now(), records)));
    }

    pub(crate) fn checkup(&self, now: Instant) -> Checkup {
        let inner = self.0.lock();
        let stalled = inner.computing.values().any(|since| now.saturating_duration_since(*since) > STALLED_AFTER);
        let trouble = if stalled {
            Some(format!("one batch has taken more than {} s", STALLED_AFTER.as_secs()))
        } else if inner.cut_off {
            Some("Kafka does not answer".into())
        } else {
            inner.troubles.values().find(|trouble| *trouble != STARTING).cloned()
        };
        let recent = inner.taken.iter().filter(|(time, _)| now.saturating_duration_since(*time) < LATELY);
        let rate = recent.map(|(_, records)| *records as f64).fold(0.0, |sum, more| sum + more) / LATELY.as_secs_f64();
        Checkup { trouble, cut_off: inner.cut_off, stalled, rate }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_computation_that_does_not_end_is_a_stall() {
        let (health, later) = (Health::default(), Instant::now() + 2 * STALLED_AFTER);
        assert!(health.compute("a", false, || health.checkup(later).stalled));
        assert!(!health.compute("a", false, || health.checkup(Instant::now()).stalled));
        assert!(!health.compute("a", true, || health.checkup(later).stalled), "a slow sink");
        health.starting("a");
        assert_eq!(health.checkup(later), Checkup::default(), "a slow restore");
    }
}
