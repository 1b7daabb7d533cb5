//! The samples of one stage, and what status and the metrics make of them.

use std::time::{Duration, Instant};

use super::backlog::{Backlog, holdup};
use super::decide::{Decision, Situation, decide, patience};
use super::sample::{Sample, rounded};
use crate::fleet::Running;
use crate::store::{Notes, Pulse};

/// What is remembered of a stage.
pub struct Record {
    readings: Vec<(String, String)>,
    history: Vec<Sample>,
    backlog: Backlog,
    /// The input whose records have waited longest.
    worst: usize,
    generation: i64,
    pub changed: Instant,
    ready: Option<Instant>,
    pub shown: Instant,
    /// The end of its positions, which moves when it commits.
    positions: Option<Vec<i64>>,
    pub pulse: Pulse,
}

impl Record {
    pub fn new(stage: &Running) -> Self {
        let (now, (readings, history, backlog, pulse)) = (Instant::now(), Default::default());
        Self {
            readings,
            history,
            backlog,
            worst: 0,
            generation: stage.generation,
            changed: now,
            ready: None,
            shown: now,
            positions: None,
            pulse,
        }
    }

    pub fn observe(&mut self, stage: &Running, positions: Option<&Vec<i64>>) {
        let now = Instant::now();
        if std::mem::replace(&mut self.generation, stage.generation) != stage.generation {
            (self.changed, self.ready) = (now, None);
        }
        self.ready = stage.rolled_out.then(|| self.ready.unwrap_or(now));
        self.pulse.broker_since = positions.map(|_| self.pulse.broker_since.unwrap_or(now));
        if let Some(positions) = positions
            && self.positions.replace(positions.clone()).is_some_and(|earlier| earlier != *positions)
        {
            self.pulse.progressed = Some(now);
        }
    }

    /// A history has no gaps, so it starts anew after a sample that failed.
    pub fn add(&mut self, stage: &Running, sample: Option<Sample>) {
        let continues = sample.as_ref().zip(self.history.last()).is_some_and(|(new, last)| new.continues(last));
        if self.readings != stage.info.readings {
            (self.readings, self.history, self.backlog) = (stage.info.readings.clone(), Vec::new(), Backlog::default());
        }
        self.history.retain(|_| continues);
        (self.pulse.lag, self.pulse.lag_seconds, self.pulse.rate) = (None, None, None);
        // A driver may read no topic, and then its sample does not show that Kafka answers.
        let Some(sample) = sample.filter(|sample| !sample.inputs.is_empty() || self.pulse.broker_since.is_some())
        else {
            return;
        };
        let kept = if stage.replicas == 0 { 0.0 } else { patience(&stage.info.scaling) } + 10.0;
        self.history.retain(|old| old.time > sample.time - kept);
        let (worst, seconds) = self.backlog.add(&sample);
        (self.worst, self.pulse.lag, self.pulse.lag_seconds) = (worst, Some(sample.lag()), Some(seconds));
        self.pulse.rate = self.history.iter().find(|old| old.time > sample.time - 5.5).map(|old| sample.rate(old));
        self.history.push(sample);
    }

    /// A start, a rebalance or one large file may take some seconds, however short `catchUp` is.
    pub fn is_behind(&self, stage: &Running) -> bool {
        self.pulse.lag_seconds.is_some_and(|seconds| seconds > stage.info.scaling.catch_up.0.as_secs_f64().max(15.0))
    }

    fn why_behind(&self, stage: &Running) -> Option<String> {
        let (input, part) = (self.history.last()?.inputs.get(self.worst)?, stage.info.parts.get(self.worst)?);
        let (lag, seconds) = (rounded(self.pulse.lag?).ceil(), rounded(self.pulse.lag_seconds?));
        let busy = input.partitions.iter().filter(|partition| partition.lag() > 0).count() as i32;
        let bound = match stage.info.scaling.max {
            _ if stage.ready == 0 => {
                return Some(format!("{lag} records wait, the oldest for {seconds} s; no pod is ready"));
            }
            _ if stage.info.driver.is_some() => "a stage with a driver has only one pod".into(),
            Some(max) if stage.replicas >= max => format!("scaling.max allows no more than {max} workers"),
            _ if stage.replicas >= busy => format!("more workers would not help, as they are in {busy} partitions"),
            _ => format!("it has {} workers", stage.replicas),
        };
        let bound = bound.replace(" 1 workers", " 1 worker").replace(" 1 partitions", " 1 partition");
        Some(format!("{lag} records wait, the oldest for {seconds} s; {}; {bound}", holdup(input, part)))
    }

    pub fn decide(&self, stage: &Running, notes: &mut Notes) -> Option<Decision> {
        let (scaling, last) = (stage.info.scaling, notes.last_scaling.as_ref());
        let carried_out = scaling.bound(last.map_or(1, |last| last.to)) == stage.replicas;
        notes.rescaling &= !(carried_out && stage.rolled_out);
        let situation = Situation {
            scaling,
            replicas: stage.replicas,
            before_sleep: last.map_or(1, |last| last.from),
            unchanged_for: self.changed.elapsed().as_secs_f64(),
            ready_for: self.ready.map(|since| since.elapsed().as_secs_f64()),
        };
        let at_work = stage.replicas == 0 || stage.ready > 0;
        let free = carried_out && at_work && !stage.info.held && stage.info.driver.is_none();
        decide(&situation, &self.history).filter(|_| free)
    }

    pub fn show(&mut self, stage: &Running, notes: &mut Notes) {
        let recent = &self.history[self.history.len().saturating_sub(SHOWN_EVERY.as_secs() as usize)..];
        let rate = recent.first().zip(recent.last()).map(|(first, last)| rounded(last.rate(first)));
        notes.lag = recent.last().map(|last| rounded(last.lag()).ceil() as i64);
        notes.lag_seconds = self.pulse.lag_seconds.map(|seconds| rounded(seconds) as i64);
        notes.behind = self.why_behind(stage).filter(|_| self.is_behind(stage));
        notes.rate = if stage.info.driver.is_some() { self.pulse.rate.map(rounded) } else { rate };
        self.shown = Instant::now();
    }
}

/// Lag and rate go into status at most this often.
pub(super) const SHOWN_EVERY: Duration = Duration::from_secs(15);
