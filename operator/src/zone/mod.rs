//! The Zone controller keeps each zone's catalog, and the retention of its datasets' topics. The rules of the tiers
//! are enforced when a pipeline is planned.

mod entries;

use std::sync::Arc;

use futures::StreamExt;
use kube::runtime::reflector::{ObjectRef, Store};
use kube::runtime::{Controller, controller, watcher};
use kube::{Api, ResourceExt};
use tailrace_api::{CatalogEntry, Pipeline, Zone, ZoneStatus};

use crate::conditions::{Verdict, is_news};
use crate::context::{Context, Guarded, in_namespace, retry};
use crate::{Error, Result};

pub async fn control(cx: Arc<Context>) {
    let (pipelines, changes) = cx.mirror::<Pipeline>("");
    let controller = Controller::new(Api::<Guarded<Zone>>::all(cx.client.clone()), watcher::Config::default());
    let zones = controller.store();
    // A pipeline that has stopped using a zone no longer names it, so all zones of its namespace are looked at.
    let neighbours = move |pipeline: Guarded<Pipeline>| {
        let zones = zones.state().into_iter().filter(|zone| zone.namespace() == pipeline.namespace());
        zones.map(|zone| ObjectRef::from_obj(&*zone)).collect::<Vec<_>>()
    };
    let reconcile = move |zone: Arc<Guarded<Zone>>, cx: Arc<Context>| {
        let pipelines = pipelines.clone();
        async move { cx.conclude("Zone", reconcile(&zone, &pipelines, &cx).await) }
    };
    controller
        .watches_stream(changes, neighbours)
        .with_config(controller::Config::default().concurrency(2).debounce(std::time::Duration::from_millis(100)))
        .run(reconcile, retry, cx)
        .for_each(|_| async {})
        .await;
}

async fn reconcile(zone: &Guarded<Zone>, pipelines: &Store<Guarded<Pipeline>>, cx: &Context) -> Result<bool> {
    let zone = zone.0.as_ref().map_err(Error::internal)?;
    pipelines.wait_until_ready().await.map_err(Error::internal)?;
    let namespace = zone.namespace().unwrap_or_default();
    let mut datasets = entries::entries(zone, &in_namespace(&pipelines.state(), &namespace));
    let verdict = match align_topics(zone, &mut datasets, cx).await {
        Ok(()) => Verdict::yes(
            "Ready",
            zone.spec.keeps().map_or("keeps records for ever".into(), |span| format!("keeps records for {span}")),
        ),
        Err(error) => Verdict::no(error.reason(), error),
    };
    let (before, generation) = (zone.status.clone().unwrap_or_default(), zone.metadata.generation);
    let conditions = vec![verdict.condition("Ready", generation, &before.conditions)];
    let status =
        ZoneStatus { observed_generation: generation, conditions, dataset_count: datasets.len() as i32, datasets };
    if status != before {
        cx.write_status(zone, &status).await?;
    }
    if is_news(&status.conditions[0], &before.conditions) {
        cx.announce(zone, &status.conditions[0], !verdict.holds).await;
    }
    Ok(verdict.holds)
}

/// Sets the retention of the datasets' topics, and drops a dataset that has neither a writer nor a topic.
async fn align_topics(zone: &Zone, datasets: &mut Vec<CatalogEntry>, cx: &Context) -> Result<()> {
    if datasets.is_empty() {
        return Ok(());
    }
    let (topics, retention): (Vec<String>, _) =
        (datasets.iter().map(|entry| entry.topic.clone()).collect(), zone.spec.keeps());
    let existing = cx.kafka(move |kafka| {
        let existing = kafka.topics()?;
        let mut present = topics.iter().filter(|topic| existing.contains(*topic));
        present
            .try_for_each(|topic| kafka.set_retention(topic, retention.map(|span| span.0)))
            .map(|()| existing.clone())
    });
    let existing = existing.await?;
    datasets.retain(|entry| entry.writer.is_some() || existing.contains(&entry.topic));
    Ok(())
}
