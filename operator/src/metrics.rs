//! The operator's Prometheus metrics.

use prometheus::{IntCounterVec, IntGauge, Opts, Registry, TextEncoder};

#[derive(Clone)]
pub struct Metrics {
    registry: Registry,
    pub leader: IntGauge,
    pub reconciles: IntCounterVec,
    pub restarts: IntCounterVec,
}

impl Metrics {
    pub fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        let counter = |name: &str, help: &str, labels: &[&str]| {
            let counter = IntCounterVec::new(Opts::new(name, help), labels)?;
            registry.register(Box::new(counter.clone())).map(|()| counter)
        };
        let leader = IntGauge::new("tailrace_operator_leader", "Whether this replica acts.")?;
        registry.register(Box::new(leader.clone()))?;
        Ok(Self {
            leader,
            reconciles: counter(
                "tailrace_operator_reconciles_total",
                "Reconciles, by kind and result.",
                &["kind", "result"],
            )?,
            restarts: counter(
                "tailrace_operator_restarts_total",
                "Pods that failed or were taken away.",
                &["namespace", "pipeline", "stage", "cause"],
            )?,
            registry,
        })
    }

    pub fn render(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }
}
