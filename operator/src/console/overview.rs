//! What the console shows of all pipelines and zones: their status, the figures of the last second, and how the stages
//! connect. Of a spec it gives no more than that, because URLs and variables may hold secrets.

use kube::ResourceExt;
use serde_json::{Value, json};
use tailrace_api::{Pipeline, Source, Stage, Zone};
use tailrace_engine::names::ARCHIVER;

use crate::resource::each;
use crate::store::{Key, StageStore};
use crate::term::Term;

pub fn of(Term { cx, .. }: &Term) -> Value {
    let resources = cx.resources.get();
    json!({
        "pipelines": resources.map(|all| each(&all.pipelines, |one| pipeline(one, &cx.store))).unwrap_or_default(),
        "zones": resources.map(|all| each(&all.zones, |one| zone(one, &cx.store))).unwrap_or_default(),
    })
}

fn live(store: &StageStore, key: &Key) -> Value {
    let pulse = store.pulse(key);
    json!({"lag": pulse.lag, "lagSeconds": pulse.lag_seconds, "rate": pulse.rate})
}

fn source(source: &Source) -> Value {
    let name = source.dataset.as_ref().map(ToString::to_string).or(source.stage.clone());
    json!({"kind": source.kind_name(), "name": name.or(source.kafka.as_ref().map(|kafka| kafka.topic.clone()))})
}

fn stage(pipeline: &Pipeline, stage: &Stage, store: &StageStore) -> Value {
    let (key, statuses) = (Key::new(pipeline, &stage.name), pipeline.status.iter().flat_map(|status| &status.stages));
    let looked_up = store.info(&key).map(|info| info.tables.clone()).unwrap_or_default();
    let tables = pipeline.spec.tables.iter().filter(|table| looked_up.contains(&table.name));
    let sink = stage.sink.as_ref().filter(|sink| sink.dataset.is_none());
    json!({
        "name": stage.name,
        "source": source(&stage.source),
        "tables": tables.map(|table| source(&table.source)).collect::<Vec<_>>(),
        "joins": stage.steps.iter().filter_map(|step| Some(&step.join.as_ref()?.with)).collect::<Vec<_>>(),
        "steps": stage.steps.iter().map(tailrace_api::Step::kind_name).collect::<Vec<_>>(),
        "writes": stage.writes().collect::<Vec<_>>(),
        "sink": sink.map(|sink| json!({"kind": sink.kind_name(), "name": sink.kafka.as_ref().map(|kafka| &kafka.topic)})),
        "status": statuses.into_iter().find(|status| status.name == stage.name),
        "live": live(store, &key),
    })
}

fn pipeline(pipeline: &Pipeline, store: &StageStore) -> Value {
    json!({
        "namespace": pipeline.namespace(),
        "name": pipeline.name_any(),
        "ready": pipeline.status.as_ref().and_then(|status| status.condition("Ready")),
        "stages": pipeline.spec.stages.iter().map(|one| stage(pipeline, one, store)).collect::<Vec<_>>(),
    })
}

fn zone(zone: &Zone, store: &StageStore) -> Value {
    let status = zone.status.clone().unwrap_or_default();
    json!({
        "namespace": zone.namespace(),
        "name": zone.name_any(),
        "tier": zone.spec.tier,
        "ready": status.conditions.first(),
        "datasets": status.datasets,
        "archiver": status.archiver,
        "live": live(store, &Key::new(zone, ARCHIVER)),
    })
}
