//! The Zone controller keeps each zone's catalog, its topics and its archiver. The rules of the tiers are enforced when
//! a pipeline is planned.

mod archiver;
mod entries;
mod volume;

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::{ConfigMap, Pod, Service};
use kube::ResourceExt;
use kube::runtime::reflector::{ObjectRef, Store};
use kube::runtime::{Controller, controller};
use tailrace_api::{CatalogEntry, Pipeline, ZONE_LABEL, Zone, ZoneStatus};
use tailrace_engine::names::{ARCHIVER, is_earlier};
use tailrace_engine::plan::ZonePlan;
use tailrace_engine::planner::check_zone;

use crate::conditions::{Verdict, is_news};
use crate::context::{Context, retry};
use crate::error::{Error, Result};
use crate::resource::{Guarded, in_namespace};
use archiver::Archiver;
use entries::Reports;

pub async fn control(cx: Arc<Context>) {
    let (pipelines, changes) = cx.mirror::<Pipeline>("");
    let (zones, zone_changes) = cx.mirror::<Zone>("");
    let (all, controller) = (zones.clone(), Controller::for_stream(zone_changes, zones.clone()));
    // A pipeline that has stopped using a zone no longer names it, so all zones of its namespace are looked at.
    let neighbours = move |pipeline: Guarded<Pipeline>| {
        let zones = all.state().into_iter().filter(|zone| zone.namespace() == pipeline.namespace());
        zones.map(|zone| ObjectRef::from_obj(&*zone)).collect::<Vec<_>>()
    };
    let reconcile = move |zone: Arc<Guarded<Zone>>, cx: Arc<Context>| {
        let (zones, pipelines) = (zones.clone(), pipelines.clone());
        async move { cx.conclude("Zone", reconcile(&zone, &zones, &pipelines, &cx)).await }
    };
    controller
        .watches_stream(changes, neighbours)
        .reconcile_on(cx.noted())
        .owns_stream(cx.changes::<Deployment>(ZONE_LABEL))
        .owns_stream(cx.changes::<Service>(ZONE_LABEL))
        .owns_stream(cx.changes::<ConfigMap>(ZONE_LABEL))
        .watches_stream(cx.changes::<Pod>(ZONE_LABEL), |pod| {
            Some(ObjectRef::new(pod.labels().get(ZONE_LABEL)?).within(&pod.namespace()?))
        })
        .with_config(controller::Config::default().concurrency(4).debounce(Duration::from_millis(100)))
        .run(reconcile, retry, cx)
        .for_each(|_| async {})
        .await;
}

async fn reconcile(
    zone: &Guarded<Zone>,
    zones: &Store<Guarded<Zone>>,
    pipelines: &Store<Guarded<Pipeline>>,
    cx: &Context,
) -> Result<bool> {
    let zone = zone.0.as_ref().map_err(Error::internal)?;
    if zone.metadata.deletion_timestamp.is_some() {
        return Ok(true);
    }
    pipelines.wait_until_ready().await.map_err(Error::internal)?;
    let (namespace, zones, pipelines) = (zone.namespace().unwrap_or_default(), zones.state(), pipelines.state());
    let notices = &*cx.store.notes(zone, ARCHIVER, |notes| notes.tables.clone());
    let reports = Reports {
        zone,
        zones: in_namespace(&zones, &namespace),
        pipelines: in_namespace(&pipelines, &namespace),
        notices,
    };
    let plan =
        |tables| ZonePlan { uid: zone.uid(), ..ZonePlan::new(&namespace, &zone.name_any(), Some(&zone.spec), tables) };

    let own: Vec<_> = plan(Vec::new()).topics().into_iter().filter(|_| zone.spec.is_stored()).collect();
    let topics = cx.kafka(move |kafka| kafka.create(&own)).await;
    let datasets = reports.entries(topics.as_ref().ok());
    let mut done = match topics {
        Ok(_) => align_topics(cx, &reports, &datasets).await.map(|()| true),
        Err(error) => Err(error),
    };
    let (mut archiver, mut obstacle) = (None, None);
    if zone.spec.is_stored() {
        let mut objects = Archiver::list(cx, zone).await?;
        let patient = pipelines.iter().any(|pipeline| pipeline.0.as_ref().is_ok_and(|pipeline| !pipeline.spec.suspend));
        let applied = objects.apply(&plan(reports.tables(&datasets)), patient).await;
        done = applied.and_then(|settled| done.map(|_| settled));
        (archiver, obstacle) = objects.report().await.map(|(status, obstacle)| (Some(status), obstacle))?;
    }

    let verdict = match (check_zone(&zone.spec), &done, obstacle) {
        (Err(problem), ..) => Verdict::no("InvalidSpec", problem.describe(&serde_json::json!({"spec": zone.spec}))),
        (_, Err(error), _) => Verdict::no(error.reason(), error),
        (.., Some(obstacle)) => obstacle,
        _ => Verdict::yes(
            "Ready",
            zone.spec.keeps().map_or("keeps records for ever".into(), |span| format!("keeps records for {span}")),
        ),
    };
    let status = ZoneStatus { dataset_count: datasets.len() as i32, datasets, archiver, ..ZoneStatus::default() };
    write_status(cx, zone, &verdict, status).await.map(|()| done.unwrap_or(false))
}

async fn write_status(cx: &Context, zone: &Zone, verdict: &Verdict, status: ZoneStatus) -> Result<()> {
    let (before, generation) = (zone.status.clone().unwrap_or_default(), zone.metadata.generation);
    let conditions = vec![verdict.condition("Ready", generation, &before.conditions)];
    let status = ZoneStatus { observed_generation: generation, conditions, ..status };
    if status != before && cx.write_status(zone, &status).await? && is_news(&status.conditions[0], &before.conditions) {
        cx.announce(zone, &status.conditions[0], !verdict.holds && verdict.reason != "Progressing").await;
    }
    Ok(())
}

/// Deletes the topics that a replay has replaced. Kafka expires only what no archiver stores.
async fn align_topics(cx: &Context, reports: &Reports<'_>, datasets: &[CatalogEntry]) -> Result<()> {
    let (spec, namespace) = (&reports.zone.spec, reports.zone.namespace().unwrap_or_default());
    let retention = spec.keeps().filter(|_| !spec.is_stored()).map(|span| span.0);
    let datasets: Vec<_> = datasets
        .iter()
        .map(|entry| (reports.name(&entry.name), entry.content.generation, entry.topic.clone()))
        .collect();
    cx.kafka(move |kafka| {
        let existing = kafka.topics()?;
        datasets.into_iter().try_for_each(|(dataset, generation, topic)| {
            if generation > 0 {
                kafka.delete_where(|topic| is_earlier(topic, &namespace, &dataset, generation))?;
            }
            topic
                .filter(|topic| existing.contains(topic))
                .map_or(Ok(()), |topic| kafka.set_retention(&topic, retention))
        })
    })
    .await
}
