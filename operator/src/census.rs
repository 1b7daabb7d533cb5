//! The metrics of pipelines, stages and zones. They are made anew for each scrape, so none outlives what it is about, and
//! they are there also for a stage without pods.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::ResourceExt;
use prometheus::proto::MetricFamily;
use prometheus::{
    GaugeVec, Registry, Result, register_gauge_vec_with_registry as gauges,
    register_int_counter_vec_with_registry as counters,
};
use tailrace_api::{RunState, ZONE_LABEL};

use crate::failure::Cause;
use crate::resource::{Resources, each};
use crate::term::Term;

/// An archiver has a zone and no pipeline. To Prometheus, an empty label is none.
const STAGE: [&str; 4] = ["namespace", "pipeline", "zone", "stage"];

pub fn take(term: &Term) -> Result<Vec<MetricFamily>> {
    let registry = Registry::new();
    stages(term, &registry)?;
    if let Some(resources) = term.cx.resources.get() {
        readiness(resources, &registry)?;
        datasets(resources, &registry)?;
    }
    Ok(registry.gather())
}

/// What is not known has no series.
fn set(gauge: &GaugeVec, labels: &[&str], value: Option<f64>) {
    value.into_iter().for_each(|value| gauge.with_label_values(labels).set(value));
}

#[rustfmt::skip]
fn stages(Term { cx, fleet }: &Term, registry: &Registry) -> Result<()> {
    let with = |label| [&STAGE[..], &[label]].concat();
    let lag = gauges!("tailrace_lag_records", "Records that wait for a stage.", &STAGE, registry)?;
    let age = gauges!("tailrace_lag_seconds", "For how long the oldest of those has waited.", &STAGE, registry)?;
    let wanted = gauges!("tailrace_replicas_wanted", "The pods that a stage should have.", &STAGE, registry)?;
    let ready = gauges!("tailrace_replicas_ready", "The pods of a stage that are ready.", &STAGE, registry)?;
    let restarts = counters!("tailrace_operator_restarts_total", "Pods that failed or were taken away.", &with("cause"), registry)?;
    let runs = counters!("tailrace_operator_runs_total", "Runs that have ended.", &with("state"), registry)?;
    for stage in fleet.stages(cx) {
        let (info, pulse, notes) = (&stage.info, cx.store.pulse(&stage.key), cx.store.read(&stage.key));
        let (pipeline, zone) = if info.label == ZONE_LABEL { ("", info.name()) } else { (info.name(), "") };
        let labels = [info.namespace(), pipeline, zone, &stage.key.stage];
        set(&lag, &labels, pulse.lag.map(f64::ceil));
        set(&age, &labels, pulse.lag_seconds);
        set(&wanted, &labels, Some(stage.replicas.into()));
        set(&ready, &labels, Some(stage.ready.into()));
        for cause in Cause::ALL.map(Cause::name) {
            let count = notes.restart_causes.get(&cause).map_or(0, |count| *count as u64);
            restarts.with_label_values(&[&labels[..], &[&cause]].concat()).inc_by(count);
        }
        let has_runs = info.driver.is_some() && !info.journals.is_empty();
        for state in [RunState::Succeeded, RunState::Incomplete, RunState::Failed].into_iter().filter(|_| has_runs) {
            let count = notes.ended.get(&state).copied().unwrap_or(0);
            runs.with_label_values(&[&labels[..], &[&format!("{state:?}")]].concat()).inc_by(count);
        }
    }
    Ok(())
}

fn readiness(resources: &Resources, registry: &Registry) -> Result<()> {
    let labels = ["namespace", "pipeline", "zone", "reason"];
    let ready = gauges!("tailrace_ready", "The Ready condition of a pipeline or zone.", &labels, registry)?;
    let tell = |namespace: Option<String>, pipeline: &str, zone: &str, conditions: Option<&Vec<Condition>>| {
        for found in conditions.into_iter().flatten().filter(|condition| condition.type_ == "Ready") {
            let labels = [namespace.as_deref().unwrap_or_default(), pipeline, zone, &found.reason];
            set(&ready, &labels, Some((found.status == "True").into()));
        }
    };
    each(&resources.pipelines, |it| {
        tell(it.namespace(), &it.name_any(), "", it.status.as_ref().map(|s| &s.conditions))
    });
    each(&resources.zones, |it| tell(it.namespace(), "", &it.name_any(), it.status.as_ref().map(|s| &s.conditions)));
    Ok(())
}

#[rustfmt::skip]
fn datasets(resources: &Resources, registry: &Registry) -> Result<()> {
    let labels = ["namespace", "zone", "dataset"];
    let rows = gauges!("tailrace_dataset_rows", "The rows in a dataset's table.", &labels, registry)?;
    let bytes = gauges!("tailrace_dataset_bytes", "The size of the files that hold those.", &labels, registry)?;
    let version = gauges!("tailrace_dataset_version", "The latest version of a dataset's table.", &labels, registry)?;
    let updated = gauges!("tailrace_dataset_updated_timestamp_seconds", "When a dataset's table last got a row.", &labels, registry)?;
    each(&resources.zones, |zone| {
        let (namespace, name) = (zone.namespace().unwrap_or_default(), zone.name_any());
        for entry in zone.status.iter().flat_map(|status| &status.datasets) {
            let labels = [&*namespace, &name, &entry.name];
            set(&rows, &labels, entry.rows.map(|rows| rows as f64));
            set(&bytes, &labels, entry.bytes.map(|bytes| bytes as f64));
            set(&version, &labels, entry.version.map(|version| version as f64));
            set(&updated, &labels, entry.updated.as_ref().map(|time| time.0.as_second() as f64));
        }
    });
    Ok(())
}
