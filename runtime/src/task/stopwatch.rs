//! Where a segment's time goes.

use std::time::Instant;

use prometheus::Counter;
use tailrace_engine::plan::{Segment, StagePlan};

use crate::context::Context;

/// For each step: its metric, and the seconds that it has lately taken.
pub struct Stopwatch(Vec<(Counter, f64)>);

impl Stopwatch {
    pub fn new(cx: &Context, plan: &StagePlan, segment: &Segment) -> Self {
        let counter = |label| cx.metrics.step_seconds.with_label_values(&[&plan.pipeline, &plan.stage, label]);
        Self(segment.steps.iter().map(|step| (counter(&step.label), 0.0)).collect())
    }

    pub fn charge(&mut self, step: usize, since: Instant) {
        let ((total, recent), seconds) = (&mut self.0[step], since.elapsed().as_secs_f64());
        total.inc_by(seconds);
        *recent += seconds;
    }

    /// With each call, the time so far counts a little less.
    pub fn slowest(&mut self) -> Option<u16> {
        self.0.iter_mut().for_each(|(_, recent)| *recent *= 0.9);
        let used = self.0.iter().map(|(_, recent)| *recent).zip(0..).filter(|(recent, _)| *recent > 0.0);
        used.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, step)| step)
    }
}
