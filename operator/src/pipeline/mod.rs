//! The Pipeline controller: look up, plan, apply, prune, write status.

mod children;
mod objects;
mod outcome;
mod plans;
mod rollout;
mod stage;
mod status;
mod triggers;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt};
use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::{ConfigMap, Pod, Service};
use kube::ResourceExt;
use kube::runtime::reflector::{ObjectRef, Store};
use kube::runtime::{Controller, controller};
use parking_lot::Mutex;
use tailrace_api::{DatasetName, Pipeline, Zone};
use tailrace_engine::names::digest;
use tailrace_engine::planner::{broken_reader, circle};

use crate::catalog::{catalog, closes_circle};
use crate::conditions::Verdict;
use crate::context::{Context, retry};
use crate::error::{Error, Result};
use crate::labels::PIPELINE_LABEL;
use crate::resource::{Guarded, Resources, in_namespace};
use crate::store::StageInfo;
use children::Children;
use outcome::Outcome;
use plans::{Planned, Plans};

/// The zones and pipelines that a pipeline is planned against.
#[derive(Clone)]
struct Neighbours {
    zones: Store<Guarded<Zone>>,
    pipelines: Store<Guarded<Pipeline>>,
    plans: Arc<Plans>,
}

fn datasets(pipeline: &Guarded<Pipeline>) -> impl Iterator<Item = &DatasetName> {
    pipeline.0.iter().flat_map(|pipeline| pipeline.spec.reads().into_iter().chain(pipeline.spec.writes()))
}

/// The pipelines in a namespace that name a dataset of some kind.
fn users(
    all: &Store<Guarded<Pipeline>>,
    namespace: Option<String>,
    wanted: impl Fn(&DatasetName) -> bool,
) -> Vec<ObjectRef<Guarded<Pipeline>>> {
    let users =
        all.state().into_iter().filter(|pipeline| pipeline.namespace() == namespace && datasets(pipeline).any(&wanted));
    users.map(|pipeline| ObjectRef::from_obj(&*pipeline)).collect()
}

/// Tells whether a change of a zone may change a plan. Most are only a table's next version.
fn news_of(zones: Store<Guarded<Zone>>) -> impl Fn(&Guarded<Zone>) -> bool {
    let known = Mutex::new(HashMap::new());
    move |changed| {
        let (name, mut known) = (ObjectRef::from_obj(changed), known.lock());
        let Some(zone) = changed.0.as_ref().ok().filter(|_| zones.get(&name).is_some()) else {
            known.remove(&name);
            return true;
        };
        let entries = zone.status.iter().flat_map(|status| &status.datasets);
        let contents: Vec<_> = entries.map(|entry| (&entry.name, &entry.content, entry.expired)).collect();
        let summary = digest(serde_json::json!([zone.spec, contents]).to_string());
        known.insert(name, summary.clone()) != Some(summary)
    }
}

pub async fn control(cx: Arc<Context>) {
    let ((zones, zone_changes), (pipelines, pipeline_changes)) = (cx.mirror::<Zone>(""), cx.mirror::<Pipeline>(""));
    let (by_zone, by_dataset, is_news) = (pipelines.clone(), pipelines.clone(), news_of(zones.clone()));
    let _ = cx.resources.set(Resources { pipelines: pipelines.clone(), zones: zones.clone() });
    let neighbours = Neighbours { zones, pipelines: pipelines.clone(), plans: Arc::default() };
    // A change of a pipeline also concerns those that use its datasets, and those that were refused for its sake.
    let (concern, concerned) = futures::channel::mpsc::unbounded();
    let pipeline_changes = pipeline_changes.inspect_ok(move |changed| {
        let written = || changed.0.iter().flat_map(|pipeline| &pipeline.status).flat_map(|status| &status.writes);
        let is_written = |dataset: &DatasetName| written().any(|written| written.dataset == *dataset);
        let refused = by_dataset.state().into_iter().filter(|other| other.namespace() == changed.namespace());
        let refused = refused.filter(|other| other.0.as_ref().is_ok_and(status::breaks_a_reader));
        let refused = refused.map(|other| ObjectRef::from_obj(&*other));
        for user in users(&by_dataset, changed.namespace(), is_written).into_iter().chain(refused) {
            let _ = concern.unbounded_send(user);
        }
    });
    let controller = Controller::for_stream(pipeline_changes, pipelines)
        .reconcile_on(concerned)
        .reconcile_on(cx.noted())
        .owns_stream(cx.changes::<Deployment>(PIPELINE_LABEL))
        .owns_stream(cx.changes::<Service>(PIPELINE_LABEL))
        .owns_stream(cx.changes::<ConfigMap>(PIPELINE_LABEL))
        .watches_stream(cx.changes::<Pod>(PIPELINE_LABEL), |pod| {
            Some(ObjectRef::new(pod.labels().get(PIPELINE_LABEL)?).within(&pod.namespace()?))
        })
        .watches_stream(zone_changes, move |zone| {
            let is_news = is_news(&zone);
            users(&by_zone, zone.namespace(), |dataset| is_news && dataset.zone == zone.name_any())
        })
        .with_config(controller::Config::default().concurrency(4).debounce(Duration::from_millis(50)));
    let reconcile = |pipeline: Arc<Guarded<Pipeline>>, cx: Arc<Context>| {
        let neighbours = neighbours.clone();
        async move { cx.conclude("Pipeline", reconcile(&pipeline, &neighbours, &cx)).await }
    };
    controller.run(reconcile, retry, cx).for_each(|_| async {}).await;
}

async fn reconcile(pipeline: &Guarded<Pipeline>, neighbours: &Neighbours, cx: &Context) -> Result<bool> {
    let pipeline = pipeline.0.as_ref().map_err(Error::internal)?;
    if pipeline.metadata.deletion_timestamp.is_some() {
        return Ok(true);
    }
    neighbours.wait().await?;
    let mut children = match Children::list(cx, pipeline).await {
        Err(error @ Error::Internal(_)) => return status::fail(cx, pipeline, &error).await.and(Err(error)),
        listed => listed?,
    };
    let had_new_service = children.has_new_service();
    // The runtime's threads must stay free to renew the Lease and to supervise.
    let planned = tokio::task::block_in_place(|| neighbours.plan(pipeline, &children, cx));
    let uids: HashSet<String> = neighbours.pipelines.state().iter().filter_map(|other| other.uid()).collect();
    let exists = |uid: &str| uids.contains(uid);
    neighbours.plans.keep(exists);
    let outcome = async {
        rollout::restore(cx, pipeline, &mut children).await?;
        match &planned {
            Ok(plan) if cx.turn.allows(pipeline, &children.deployments, &cx.config, exists) => {
                rollout::roll_out(cx, pipeline, plan, &mut children).await
            }
            _ => rollout::keep_running(cx, pipeline, &mut children)
                .await
                .map(|()| Outcome { unfinished: planned.is_ok(), ..Outcome::default() }),
        }
    };
    let outcome = outcome.await.unwrap_or_else(|error| Outcome::held(Verdict::no(error.reason(), error)));
    cx.turn.review(pipeline, &children.deployments, &cx.config, planned.is_ok());
    let stages = planned.as_ref().ok().filter(|_| outcome.applied).map_or(&children.running, |plan| &plan.stages);
    for plan in stages {
        let held = pipeline.spec.suspend || outcome.is_draining();
        cx.store.publish(
            pipeline,
            &plan.stage,
            StageInfo::of_stage(pipeline, plan, children.scaling(&plan.stage), held),
        );
        cx.store.notes(pipeline, &plan.stage, |notes| notes.generation = plan.generation);
    }
    let settled = status::write(cx, pipeline, &planned, &outcome, &children).await?;
    if !stages.is_empty() {
        triggers::pass_on(cx, pipeline, stages).await?;
    }
    Ok(settled && !had_new_service && !children.has_new_service())
}

impl Neighbours {
    async fn wait(&self) -> Result<()> {
        self.zones.wait_until_ready().await.and(self.pipelines.wait_until_ready().await).map_err(Error::internal)
    }

    /// Pipelines are planned one at a time, so that two cannot both become a dataset's writer.
    fn plan(&self, pipeline: &Pipeline, children: &Children, cx: &Context) -> Planned {
        let (namespace, mut accepted) = (pipeline.namespace().unwrap_or_default(), cx.accepted.lock());
        let (pipelines, zones) = (self.pipelines.state(), self.zones.state());
        let others = in_namespace(&pipelines, &namespace);
        let claimed = accepted.remove(&pipeline.uid().unwrap_or_default());
        let catalog = catalog(&namespace, &in_namespace(&zones, &namespace), &others, &accepted);
        accepted.extend(claimed.map(|claimed| (pipeline.uid().unwrap_or_default(), claimed)));
        let plan = self.plans.get(pipeline, &catalog, &children.running)?;
        if closes_circle(&plan, &others) {
            return Err(vec![circle()]);
        }
        if let Some(problem) = broken_reader(&plan, &catalog, &others) {
            return Err(vec![problem]);
        }
        accepted.insert(pipeline.uid().unwrap_or_default(), status::writes(&plan));
        Ok(plan)
    }
}
