//! The workers' Prometheus metrics. Records are counted when their transaction commits.

use prometheus::core::Collector;
use prometheus::{HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGaugeVec, Opts, Registry, TextEncoder};

#[derive(Clone)]
pub struct Metrics {
    registry: Registry,
    pub(crate) records_in: IntCounterVec,
    pub(crate) records_out: IntCounterVec,
    pub(crate) dead_letters: IntCounterVec,
    pub(crate) commit_seconds: HistogramVec,
    pub(crate) state_entries: IntGaugeVec,
    pub(crate) faults: IntCounter,
}

/// What a stage has committed in this process.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub records_in: u64,
    pub records_out: u64,
    pub dead_letters: u64,
}

impl Metrics {
    pub fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        fn add<T: Collector + Clone + 'static>(
            registry: &Registry,
            metric: prometheus::Result<T>,
        ) -> prometheus::Result<T> {
            metric.and_then(|metric| registry.register(Box::new(metric.clone())).map(|()| metric))
        }
        let stage = ["pipeline", "stage"];
        let counter =
            |name: &str, help: &str, labels: &[&str]| add(&registry, IntCounterVec::new(Opts::new(name, help), labels));
        let commits = HistogramOpts::new("tailrace_commit_seconds", "How long commits take.");
        let state = Opts::new("tailrace_state_entries", "Keys, rows or windows that a step holds.");
        Ok(Self {
            records_in: counter("tailrace_records_in_total", "Records that a stage has read from its source.", &stage)?,
            records_out: counter("tailrace_records_out_total", "Rows that have passed all steps of a stage.", &stage)?,
            dead_letters: counter("tailrace_dead_letters_total", "Dead letters.", &["pipeline", "stage", "cause"])?,
            commit_seconds: add(&registry, HistogramVec::new(commits, &stage))?,
            state_entries: add(&registry, IntGaugeVec::new(state, &["pipeline", "stage", "step"]))?,
            faults: add(
                &registry,
                IntCounter::new("tailrace_faults_total", "Failures of the surroundings that were retried."),
            )?,
            registry,
        })
    }

    pub fn totals(&self, pipeline: &str, stage: &str) -> Totals {
        let dead = |cause: &tailrace_engine::Cause| {
            self.dead_letters.with_label_values(&[pipeline, stage, cause.name()]).get()
        };
        Totals {
            records_in: self.records_in.with_label_values(&[pipeline, stage]).get(),
            records_out: self.records_out.with_label_values(&[pipeline, stage]).get(),
            dead_letters: tailrace_engine::Cause::ALL.iter().map(dead).sum(),
        }
    }

    /// The steps and tables that hold most, as the end of a sentence.
    pub(crate) fn largest_states(&self) -> String {
        let families = self.state_entries.collect();
        let mut states: Vec<_> = families.iter().flat_map(|family| family.get_metric()).collect();
        states.sort_by_key(|state| -(state.get_gauge().get_value() as i64));
        let describe = |state: &&prometheus::proto::Metric| {
            let step = state.get_label().iter().find(|label| label.name() == "step").map_or("", |label| label.value());
            format!(", with {} entries in {step:?}", state.get_gauge().get_value())
        };
        states.iter().take(3).map(describe).collect()
    }

    pub(crate) fn render(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }
}

/// One partition's part of a gauge.
pub struct Share {
    gauge: prometheus::IntGauge,
    value: i64,
}

impl Share {
    pub fn new(gauge: &prometheus::IntGauge) -> Self {
        Self { gauge: gauge.clone(), value: 0 }
    }

    pub fn set(&mut self, value: usize) {
        self.gauge.add(value as i64 - std::mem::replace(&mut self.value, value as i64));
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.set(0);
    }
}
