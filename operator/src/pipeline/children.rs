//! The objects that a pipeline owns.

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::{ConfigMap, Pod, Service};
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;
use tailrace_api::{Pipeline, Scaling};
use tailrace_engine::plan::StagePlan;

use crate::context::Context;
use crate::error::{Error, Result};
use crate::labels::{PLAN_ANNOTATION, PLAN_FILE, SCALING_ANNOTATION, pod_annotation, stage_of};
use crate::workload::owned;

pub struct Children {
    pub deployments: Vec<Deployment>,
    pub services: Vec<Service>,
    pub plans: Vec<ConfigMap>,
    /// Those that have not ended.
    pub pods: Vec<Pod>,
    /// The plans that the Deployments named when they were listed. Status names that of one which has been deleted.
    pub running: Vec<StagePlan>,
}

pub fn of_stage<'a, K: ResourceExt>(objects: &'a [K], stage: &str) -> Option<&'a K> {
    objects.iter().find(|object| stage_of(*object) == stage)
}

impl Children {
    pub async fn list(cx: &Context, pipeline: &Pipeline) -> Result<Self> {
        let (deployments, services, plans, pods): (Vec<Deployment>, _, Vec<ConfigMap>, _) = futures::try_join!(
            owned::owned(cx, pipeline),
            owned::owned(cx, pipeline),
            owned::owned(cx, pipeline),
            owned::pods(cx, pipeline)
        )?;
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

    /// A token belongs to its Service. That of a deleted one may be collected only after the next has been made, and
    /// Secrets cannot be watched. So tokens are provided once more when this ceases to hold.
    pub fn has_new_service(&self) -> bool {
        let age = |service: &Service| Some(Timestamp::now().duration_since(service.creation_timestamp()?.0));
        self.services.iter().filter_map(age).any(|age| age.as_secs() < 10)
    }

    pub fn pods_of<'a>(&'a self, stage: &'a str) -> impl Iterator<Item = &'a Pod> {
        self.pods.iter().filter(move |pod| stage_of(*pod) == stage)
    }
}
