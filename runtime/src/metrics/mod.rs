//! The Prometheus metrics of stages and archivers. Records are counted when their transaction commits.

mod shares;

use std::sync::{Arc, OnceLock};

use prometheus::core::Collector;
use prometheus::proto::LabelPair;
use prometheus::{
    CounterVec, Gauge, GaugeVec, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Registry, TextEncoder,
    register_counter_vec_with_registry as seconds, register_gauge_vec_with_registry as gauges,
    register_gauge_with_registry as gauge, register_histogram_vec_with_registry as histograms,
    register_int_counter_vec_with_registry as counters, register_int_counter_with_registry as counter,
    register_int_gauge_vec_with_registry as sizes,
};
use tailrace_engine::Cause;
use tailrace_engine::plan::StagePlan;
use tailrace_log::now;

pub use shares::{Share, Watermark, Watermarks};

const COMMIT_BUCKETS: [f64; 10] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0, 30.0];
const LATENCY_BUCKETS: [f64; 14] =
    [0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 60.0, 300.0, 1800.0, 7200.0];

#[derive(Clone)]
pub struct Metrics {
    registry: Registry,
    records_in: IntCounterVec,
    records_out: IntCounterVec,
    bytes_in: IntCounterVec,
    bytes_out: IntCounterVec,
    redriven: IntCounterVec,
    dead_letters: IntCounterVec,
    commit_seconds: HistogramVec,
    latency_seconds: HistogramVec,
    pub(crate) busy_seconds: CounterVec,
    pub(crate) step_seconds: CounterVec,
    pub(crate) state_entries: IntGaugeVec,
    state_bytes: IntGaugeVec,
    restore_progress: GaugeVec,
    pub(crate) watermarks: Watermarks,
    pub(crate) archived_rows: IntCounterVec,
    pub(crate) archive_seconds: HistogramVec,
    pub(crate) faults: IntCounter,
    pub(crate) memory: Gauge,
    /// In a pod: the labels of its stage or archiver.
    owner: Arc<OnceLock<[(&'static str, String); 2]>>,
}

/// What a stage has committed in this process.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub records_in: u64,
    pub records_out: u64,
    pub dead_letters: u64,
}

/// What one transaction holds.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub records_in: usize,
    pub records_out: usize,
    pub bytes_in: usize,
    pub bytes_out: usize,
    pub redriven: usize,
    /// When its oldest record came to Kafka or to its driver, in microseconds.
    pub born: Option<i64>,
}

/// Those of one step with state.
pub struct StateGauges {
    pub entries: IntGauge,
    pub bytes: IntGauge,
    pub restored: Gauge,
}

impl Tally {
    pub fn include(&mut self, born: Option<i64>) {
        self.born = self.born.into_iter().chain(born).min();
    }
}

impl Metrics {
    #[rustfmt::skip]
    pub fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
        let (stage, step, table) = (&["pipeline", "stage"], &["pipeline", "stage", "step"], &["zone", "dataset"]);
        let state = &["pipeline", "stage", "state"];
        Ok(Self {
            records_in: counters!("tailrace_records_in_total", "Records that a stage has read from its source.", stage, registry)?,
            records_out: counters!("tailrace_records_out_total", "Rows that have passed all steps of a stage.", stage, registry)?,
            bytes_in: counters!("tailrace_in_bytes_total", "The size of what a stage has read from its source, uncompressed.", stage, registry)?,
            bytes_out: counters!("tailrace_out_bytes_total", "The size of what a stage has written for datasets, sinks and other stages, uncompressed.", stage, registry)?,
            redriven: counters!("tailrace_redriven_total", "Dead letters that were processed again.", stage, registry)?,
            dead_letters: counters!("tailrace_dead_letters_total", "Dead letters.", &["pipeline", "stage", "cause"], registry)?,
            commit_seconds: histograms!("tailrace_commit_seconds", "How long commits take.", stage, COMMIT_BUCKETS.into(), registry)?,
            latency_seconds: histograms!("tailrace_latency_seconds", "The age of the oldest record in each commit at the end of a stage.", stage, LATENCY_BUCKETS.into(), registry)?,
            busy_seconds: seconds!("tailrace_busy_seconds_total", "The time for which a thread of a stage has had work.", &["pipeline", "stage", "part"], registry)?,
            step_seconds: seconds!("tailrace_step_seconds_total", "The time that has gone into a step.", step, registry)?,
            state_entries: sizes!("tailrace_state_entries", "Keys, rows or windows that a step or table holds.", state, registry)?,
            state_bytes: sizes!("tailrace_state_bytes", "The size of a step's last snapshot and of its changes since, which a restore reads.", state, registry)?,
            restore_progress: gauges!("tailrace_restore_progress_ratio", "How much of a step's changelog its last restore has read.", state, registry)?,
            watermarks: Watermarks::new(gauges!("tailrace_watermark_delay_seconds", "How far the lowest watermark is behind the clock.", stage, registry)?),
            archived_rows: counters!("tailrace_archived_rows_total", "Rows that an archiver has inserted, updated or deleted.", table, registry)?,
            archive_seconds: histograms!("tailrace_archive_commit_seconds", "How long a version of a table takes to write.", table, COMMIT_BUCKETS.into(), registry)?,
            faults: counter!("tailrace_faults_total", "Failures of the surroundings that were retried.", registry)?,
            memory: gauge!("tailrace_memory_usage_ratio", "The share of the memory limit that is in use. The process stops at 0.85.", registry)?,
            owner: Arc::default(),
            registry,
        })
    }

    /// For a process with one stage or archiver: has the metrics of the process say which. `kind` is `pipeline` or `zone`.
    pub fn belong_to(&self, kind: &'static str, name: &str, stage: &str) {
        self.owner.get_or_init(|| [(kind, name.into()), ("stage", stage.into())]);
    }

    /// Makes a stage's series. Prometheus sees no increase in a counter that starts above 0.
    pub(crate) fn introduce(&self, plan: &StagePlan) {
        self.count(plan, &Tally::default());
        Cause::ALL.into_iter().for_each(|cause| self.count_letters(plan, cause, 0));
        for histogram in [&self.commit_seconds, &self.latency_seconds] {
            histogram.with_label_values(&[&plan.pipeline, &plan.stage]);
        }
    }

    pub(crate) fn count(&self, plan: &StagePlan, tally: &Tally) {
        for (counter, more) in [
            (&self.records_in, tally.records_in),
            (&self.records_out, tally.records_out),
            (&self.bytes_in, tally.bytes_in),
            (&self.bytes_out, tally.bytes_out),
            (&self.redriven, tally.redriven),
        ] {
            counter.with_label_values(&[&plan.pipeline, &plan.stage]).inc_by(more as u64);
        }
    }

    pub(crate) fn count_letters(&self, plan: &StagePlan, cause: Cause, more: u64) {
        self.dead_letters.with_label_values(&[&plan.pipeline, &plan.stage, cause.name()]).inc_by(more);
    }

    /// Both are in seconds.
    pub(crate) fn time_commit(&self, plan: &StagePlan, took: f64, latency: Option<f64>) {
        let labels = [&plan.pipeline, &plan.stage];
        self.commit_seconds.with_label_values(&labels).observe(took);
        latency.into_iter().for_each(|latency| self.latency_seconds.with_label_values(&labels).observe(latency));
    }

    pub(crate) fn of_state(&self, plan: &StagePlan, name: &str) -> StateGauges {
        let labels = [&plan.pipeline, &plan.stage, name];
        StateGauges {
            entries: self.state_entries.with_label_values(&labels),
            bytes: self.state_bytes.with_label_values(&labels),
            restored: self.restore_progress.with_label_values(&labels),
        }
    }

    pub fn totals(&self, pipeline: &str, stage: &str) -> Totals {
        let dead = |cause: &Cause| self.dead_letters.with_label_values(&[pipeline, stage, cause.name()]).get();
        Totals {
            records_in: self.records_in.with_label_values(&[pipeline, stage]).get(),
            records_out: self.records_out.with_label_values(&[pipeline, stage]).get(),
            dead_letters: Cause::ALL.iter().map(dead).sum(),
        }
    }

    /// The steps and tables that hold most, as the end of a sentence.
    pub(crate) fn largest_states(&self) -> String {
        let families = self.state_entries.collect();
        let mut states: Vec<_> = families.iter().flat_map(|family| family.get_metric()).collect();
        states.sort_by_key(|state| -(state.get_gauge().get_value() as i64));
        let describe = |state: &&prometheus::proto::Metric| {
            let step = state.get_label().iter().find(|label| label.name() == "state").map_or("", |label| label.value());
            format!(", with {} entries in {step:?}", state.get_gauge().get_value())
        };
        states.iter().take(3).map(describe).collect()
    }

    pub(crate) fn render(&self) -> String {
        let mut families = self.watermarks.as_of(now(), || self.registry.gather());
        for metric in families.iter_mut().flat_map(|family| family.mut_metric()).filter(|m| m.get_label().is_empty()) {
            let pair = |(name, value): &(&str, String)| {
                let mut pair = LabelPair::default();
                pair.set_name(name.to_string());
                pair.set_value(value.clone());
                pair
            };
            metric.set_label(self.owner.get().into_iter().flatten().map(pair).collect());
        }
        TextEncoder::new().encode_to_string(&families).unwrap_or_default()
    }
}
