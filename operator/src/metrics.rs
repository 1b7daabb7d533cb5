//! The operator's Prometheus metrics.

use prometheus::proto::MetricFamily;
use prometheus::{
    HistogramVec, IntCounterVec, IntGauge, Registry, TextEncoder, register_histogram_vec_with_registry as histograms,
    register_int_counter_vec_with_registry as counters, register_int_gauge_with_registry as gauge,
};

use crate::failure::Cause;

const RECOVERY_BUCKETS: [f64; 9] = [0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 60.0, 300.0, 1800.0];

#[derive(Clone)]
pub struct Metrics {
    registry: Registry,
    pub leader: IntGauge,
    pub reconciles: IntCounterVec,
    pub reconcile_seconds: HistogramVec,
    pub recovery: HistogramVec,
}

impl Metrics {
    #[rustfmt::skip]
    pub fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
        let metrics = Self {
            leader: gauge!("tailrace_operator_leader", "Whether this replica acts.", registry)?,
            reconciles: counters!("tailrace_operator_reconciles_total", "Reconciles, by kind and result.", &["kind", "result"], registry)?,
            reconcile_seconds: histograms!("tailrace_operator_reconcile_seconds", "How long reconciles take.", &["kind"], registry)?,
            recovery: histograms!("tailrace_operator_recovery_seconds", "From noticing a pod's failure until all pods of its stage are ready.", &["cause"], RECOVERY_BUCKETS.into(), registry)?,
            registry,
        };
        // Prometheus sees no increase in a counter that starts above 0.
        for kind in ["Pipeline", "Zone", "Claim"] {
            metrics.reconciles.with_label_values(&[kind, "ok"]);
            metrics.reconciles.with_label_values(&[kind, "error"]);
        }
        Cause::ALL.into_iter().for_each(|cause| drop(metrics.recovery.with_label_values(&[cause.name()])));
        Ok(metrics)
    }

    /// With `more` after its own.
    pub fn render(&self, more: Vec<MetricFamily>) -> prometheus::Result<String> {
        TextEncoder::new().encode_to_string(&[self.registry.gather(), more].concat())
    }
}
