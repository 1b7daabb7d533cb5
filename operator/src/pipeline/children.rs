//! The objects that a pipeline owns. They are read from the API server and not from a cache, because what is drained
//! and deleted depends on which plans run.

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::{ConfigMap, Pod, Service};
use kube::ResourceExt;
use kube::api::{DeleteParams, ListParams, Patch, PatchParams};
use serde::Serialize;
use tailrace_api::{Pipeline, Scaling};
use tailrace_engine::plan::StagePlan;

use super::objects::{PIPELINE_LABEL, PLAN_ANNOTATION, PLAN_FILE, SCALING_ANNOTATION, STAGE_LABEL};
use crate::context::{Context, MANAGER, Object};
use crate::{Error, Result};

pub struct Children {
    pub deployments: Vec<Deployment>,
    pub services: Vec<Service>,
    pub plans: Vec<ConfigMap>,
    /// Those that have not ended.
    pub pods: Vec<Pod>,
    /// The plans that the Deployments named when they were listed. Status names that of one which has been deleted.
    pub running: Vec<StagePlan>,
}

pub fn stage_of(object: &impl ResourceExt) -> &str {
    object.labels().get(STAGE_LABEL).map_or("", String::as_str)
}

pub fn of_stage<'a, K: ResourceExt>(objects: &'a [K], stage: &str) -> Option<&'a K> {
    objects.iter().find(|object| stage_of(*object) == stage)
}

/// An annotation of the Deployment's pods.
pub fn pod_annotation<'a>(deployment: &'a Deployment, name: &str) -> &'a str {
    let annotations = deployment.spec.as_ref().and_then(|spec| spec.template.metadata.as_ref()?.annotations.as_ref());
    annotations.and_then(|annotations| annotations.get(name)).map_or("", String::as_str)
}

fn is_owned(object: &impl ResourceExt, pipeline: &Pipeline) -> bool {
    object.owner_references().iter().any(|owner| Some(&owner.uid) == pipeline.metadata.uid.as_ref())
}

async fn labelled<K: Object>(cx: &Context, pipeline: &Pipeline) -> Result<Vec<K>> {
    let selector = ListParams::default().labels(&format!("{PIPELINE_LABEL}={}", pipeline.name_any()));
    Ok(cx.api::<K>(&pipeline.namespace().unwrap_or_default()).list(&selector).await?.items)
}

async fn owned<K: Object>(cx: &Context, pipeline: &Pipeline) -> Result<Vec<K>> {
    Ok(labelled(cx, pipeline).await?.into_iter().filter(|object| is_owned(object, pipeline)).collect())
}

impl Children {
    pub async fn list(cx: &Context, pipeline: &Pipeline) -> Result<Self> {
        let (deployments, services, plans, mut pods): (Vec<Deployment>, _, Vec<ConfigMap>, Vec<Pod>) =
            futures::try_join!(owned(cx, pipeline), owned(cx, pipeline), owned(cx, pipeline), labelled(cx, pipeline))?;
        pods.retain(|pod| {
            !matches!(pod.status.as_ref().and_then(|status| status.phase.as_deref()), Some("Failed" | "Succeeded"))
        });
        let known = pipeline.status.iter().flat_map(|status| &status.stages);
        let lost = known.filter(|stage| of_stage(&deployments, &stage.name).is_none()).map(|stage| stage.plan.as_str());
        let names = deployments.iter().map(|deployment| pod_annotation(deployment, PLAN_ANNOTATION)).chain(lost);
        let stored =
            names.filter_map(|name| plans.iter().find(|plan| plan.name_any() == name)?.data.as_ref()?.get(PLAN_FILE));
        let running =
            stored.map(|text| StagePlan::from_json(text)).collect::<Result<_, _>>().map_err(Error::internal)?;
        Ok(Self { deployments, services, plans, pods, running })
    }

    /// The bounds that were applied with the stage's plan.
    pub fn scaling(&self, stage: &str) -> Scaling {
        let text = of_stage(&self.deployments, stage).and_then(|found| found.annotations().get(SCALING_ANNOTATION));
        text.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default()
    }

    pub fn pods_of<'a>(&'a self, stage: &'a str) -> impl Iterator<Item = &'a Pod> {
        self.pods.iter().filter(move |pod| stage_of(*pod) == stage)
    }
}

/// It never takes over an object that somebody else has made.
async fn send<K: Object + Serialize>(
    cx: &Context,
    pipeline: &Pipeline,
    object: &K,
    known: &[K],
    dry_run: bool,
) -> Result<K> {
    let (api, name) = (cx.api::<K>(&pipeline.namespace().unwrap_or_default()), object.name_any());
    let is_new = known.iter().all(|old| old.name_any() != name);
    if is_new && api.get_metadata_opt(&name).await?.is_some_and(|found| !is_owned(&found, pipeline)) {
        return Err(Error::Taken { kind: K::kind(&()).into(), name });
    }
    Ok(api.patch(&name, &PatchParams { dry_run, ..PatchParams::apply(MANAGER).force() }, &Patch::Apply(object)).await?)
}

/// Fails as [`apply`] would, and changes nothing.
pub async fn try_out<K: Object + Serialize>(cx: &Context, pipeline: &Pipeline, object: &K, known: &[K]) -> Result<()> {
    send(cx, pipeline, object, known, true).await.map(drop)
}

/// Applies an object and puts the result among `known`.
pub async fn apply<K: Object + Serialize>(
    cx: &Context,
    pipeline: &Pipeline,
    object: &K,
    known: &mut Vec<K>,
) -> Result<K> {
    let (applied, name) = (send(cx, pipeline, object, known, false).await?, object.name_any());
    known.retain(|old| old.name_any() != name);
    known.push(applied.clone());
    Ok(applied)
}

/// Deletes those of `known` that are not `wanted`.
pub async fn prune<K: Object>(cx: &Context, known: &mut Vec<K>, wanted: &[String]) -> Result<()> {
    for object in known.extract_if(.., |object| !wanted.contains(&object.name_any())).collect::<Vec<_>>() {
        let api = cx.api::<K>(&object.namespace().unwrap_or_default());
        match api.delete(&object.name_any(), &DeleteParams::background()).await {
            Err(kube::Error::Api(status)) if status.code == 404 => {}
            result => drop(result?),
        }
    }
    Ok(())
}
