//! Builds a stage's Kubernetes objects from its plan. Nothing in them depends on another stage, so an edit rolls only
//! the stages that it changes.

mod deployment;
mod upload;

use k8s_openapi::api::core::v1::ConfigMap;
use kube::{Resource, ResourceExt};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tailrace_api::{Pipeline, Scaling, Stage};
use tailrace_engine::names::digest;
use tailrace_engine::plan::StagePlan;

use crate::{Config, Error, Result};

pub const PIPELINE_LABEL: &str = "tailrace.dev/pipeline";
pub const STAGE_LABEL: &str = "tailrace.dev/stage";
/// On a pod: the ConfigMap of its plan.
pub const PLAN_ANNOTATION: &str = "tailrace.dev/plan";
/// On a pod: the topics that it drains, if it runs for nothing else.
pub const DRAIN_ANNOTATION: &str = "tailrace.dev/drain";
/// On a Deployment: the [`release`] that last applied it.
pub const RELEASE_ANNOTATION: &str = "tailrace.dev/release";
/// On a Deployment: the bounds that go with its plan, which hold while a later spec is refused.
pub const SCALING_ANNOTATION: &str = "tailrace.dev/scaling";
pub const PLAN_FILE: &str = "plan.json";
pub const METRICS_PORT: u16 = 9090;
pub const UPLOAD_PORT: u16 = 8080;

pub struct StageObjects<'a> {
    pipeline: &'a Pipeline,
    config: &'a Config,
    pub plan: &'a StagePlan,
    /// Of its Deployment, Service and Secret.
    pub name: String,
    pub plan_name: String,
}

fn spec_of<'a>(pipeline: &'a Pipeline, plan: &StagePlan) -> Option<&'a Stage> {
    pipeline.spec.stages.iter().find(|stage| stage.name == plan.stage)
}

/// The stage's bounds, if the spec still names it.
pub fn scaling(pipeline: &Pipeline, plan: &StagePlan) -> Option<Scaling> {
    spec_of(pipeline, plan).map(|stage| stage.scaling.unwrap_or_default())
}

/// Stands for all that the operator, and not the pipeline, decides of a pod.
pub fn release(Config { kafka, image, image_pull_policy, pod, .. }: &Config) -> String {
    digest(json!([env!("CARGO_PKG_VERSION"), kafka.bootstrap_servers, image, image_pull_policy, pod]).to_string())
}

fn typed<K: DeserializeOwned>(object: Value) -> Result<K> {
    serde_json::from_value(object).map_err(Error::internal)
}

impl<'a> StageObjects<'a> {
    pub fn new(pipeline: &'a Pipeline, plan: &'a StagePlan, config: &'a Config) -> Self {
        // A Service's name has at most 63 characters.
        let mut name = format!("{}-{}", plan.pipeline, plan.stage);
        if name.len() > 63 {
            name = format!("{}-{}", name[..52].trim_end_matches('-'), digest(&name));
        }
        Self { pipeline, config, plan, plan_name: format!("{name}-{}", digest(plan.to_json())), name }
    }

    fn selector(&self) -> Value {
        json!({PIPELINE_LABEL: self.plan.pipeline, STAGE_LABEL: self.plan.stage})
    }

    fn labels(&self) -> Value {
        let mut labels = self.selector();
        labels["app.kubernetes.io/name"] = "tailrace".into();
        labels["app.kubernetes.io/component"] = if self.plan.is_driver() { "driver" } else { "worker" }.into();
        labels["app.kubernetes.io/managed-by"] = "tailrace".into();
        labels
    }

    fn metadata(&self, name: &str, owner: &impl Resource<DynamicType = ()>) -> Value {
        let owners = [owner.controller_owner_ref(&())];
        json!({"name": name, "namespace": self.pipeline.namespace(), "labels": self.labels(), "ownerReferences": owners})
    }

    pub fn config_map(&self) -> Result<ConfigMap> {
        let metadata = self.metadata(&self.plan_name, self.pipeline);
        typed(json!({"metadata": metadata, "immutable": true, "data": {PLAN_FILE: self.plan.to_json()}}))
    }
}
