//! What a stage's pods need, by its plan.

use k8s_openapi::api::core::v1::{Secret, Service};
use kube::{Resource, ResourceExt};
use serde_json::{Value, json};
use tailrace_api::{Pipeline, Scaling, Stage, ZONE_LABEL};
use tailrace_engine::names::{archiver, key_secret};
use tailrace_engine::plan::StagePlan;

use crate::config::Config;
use crate::error::Result;
use crate::labels::LINES_PORT;
use crate::workload::{Container, Workload, random_secret};

pub struct StageObjects<'a> {
    pub plan: &'a StagePlan,
    pub workload: Workload<'a>,
}

fn spec_of<'a>(pipeline: &'a Pipeline, plan: &StagePlan) -> Option<&'a Stage> {
    pipeline.spec.stages.iter().find(|stage| stage.name == plan.stage)
}

/// The stage's bounds, if the spec still names it.
pub fn scaling(pipeline: &Pipeline, plan: &StagePlan) -> Option<Scaling> {
    spec_of(pipeline, plan).map(|stage| stage.scaling.unwrap_or_default())
}

fn key_zones(plan: &StagePlan) -> impl Iterator<Item = &String> {
    plan.sealing.iter().flat_map(|sealing| &sealing.zones)
}

/// A volume with the files `ZONE.token` and `ZONE.key`, if the stage needs any.
fn zone_secrets(plan: &StagePlan) -> Option<Value> {
    let entry = |name: String, key: &str, path: String| json!({"secret": {"name": name, "items": [{"key": key, "path": path}]}});
    let tokens = plan.zones().into_iter().map(|zone| entry(archiver(zone), "reader", format!("{zone}.token")));
    let keys = key_zones(plan).map(|zone| entry(key_secret(zone), "key", format!("{zone}.key")));
    let sources: Vec<Value> = tokens.chain(keys).collect();
    (!sources.is_empty()).then(|| json!({"projected": {"sources": sources}}))
}

impl<'a> StageObjects<'a> {
    pub fn new(pipeline: &Pipeline, plan: &'a StagePlan, config: &'a Config) -> Self {
        let settings = [pipeline.spec.pod.clone(), spec_of(pipeline, plan).and_then(|stage| stage.pod.clone())];
        let container = Container {
            component: if plan.is_driver() { "driver" } else { "worker" },
            args: ["worker", "--token", "/tailrace/token/token", "--zones", "/tailrace/zones"].map(String::from).into(),
            port: plan.listens().then_some(if plan.takes_uploads() { "upload" } else { LINES_PORT }),
            volumes: zone_secrets(plan).map(|source| ("zones", source)).into_iter().collect(),
            variables: None,
            settings: settings.into_iter().flatten().collect(),
            // Of two drivers the later fences the earlier.
            alone: plan.is_driver(),
            scaling: scaling(pipeline, plan).unwrap_or_default(),
        };
        let mut workload = Workload::new(config, pipeline, &plan.stage, plan.to_json(), container);
        let token = json!({"secret": {"secretName": workload.name}});
        workload.container.volumes.extend(plan.takes_uploads().then_some(("token", token)));
        Self { plan, workload }
    }

    /// It belongs to the Service and goes with that, so the operator needs no right to delete Secrets.
    pub fn token(&self, service: &Service) -> Result<Secret> {
        random_secret(
            self.workload.metadata(&self.workload.name, service.controller_owner_ref(&()).as_ref()),
            &["token"],
        )
    }

    /// They belong to nothing, because what they have encrypted may outlive any Zone or Pipeline.
    pub fn keys(&self, pipeline: &Pipeline) -> Result<Vec<Secret>> {
        let metadata =
            |zone| json!({"name": key_secret(zone), "namespace": pipeline.namespace(), "labels": {ZONE_LABEL: zone}});
        key_zones(self.plan).map(|zone| random_secret(metadata(zone), &["key"])).collect()
    }
}
