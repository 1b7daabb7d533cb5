//! Writes one stage's objects.

use k8s_openapi::api::apps::v1::Deployment;
use kube::ResourceExt;
use serde_json::json;
use tailrace_api::{Pipeline, Scaling};
use tailrace_engine::names::digest;
use tailrace_engine::plan::StagePlan;

use super::children::{Children, of_stage};
use super::objects::{StageObjects, scaling};
use crate::autoscale::wake;
use crate::context::Context;
use crate::error::Result;
use crate::labels::SETTINGS_ANNOTATION;
use crate::workload::owned;

/// A stage starts with one pod, and then has what the autoscaler last decided.
pub fn replicas(cx: &Context, pipeline: &Pipeline, plan: &StagePlan, scaling: Scaling) -> i32 {
    let decided = cx.store.notes(pipeline, &plan.stage, |notes| notes.last_scaling.as_ref().map_or(1, |last| last.to));
    match (pipeline.spec.suspend, plan.is_driver()) {
        (true, _) => 0,
        (false, true) => 1,
        (false, false) => scaling.bound(decided),
    }
}

fn deployment(cx: &Context, pipeline: &Pipeline, stage: &StageObjects) -> Result<Deployment> {
    stage.workload.deployment(replicas(cx, pipeline, stage.plan, scaling(pipeline, stage.plan).unwrap_or_default()))
}

/// Stands for what is wanted and what is there. While it is that of the last write, another would change nothing.
fn fingerprint(wanted: &Deployment, stage: &StageObjects, children: &Children) -> String {
    let deployment = of_stage(&children.deployments, &stage.plan.stage).map(ResourceExt::resource_version);
    let service = of_stage(&children.services, &stage.plan.stage).map(ResourceExt::resource_version);
    let stored = children.plans.iter().any(|plan| plan.name_any() == stage.workload.plan_name);
    digest(json!([wanted, deployment, service, stored, children.has_new_service()]).to_string())
}

/// The Deployment, unless all is as it was written.
fn pending(cx: &Context, pipeline: &Pipeline, stage: &StageObjects, children: &Children) -> Result<Option<Deployment>> {
    let wanted = deployment(cx, pipeline, stage)?;
    let written = cx.store.notes(pipeline, &stage.plan.stage, |notes| notes.written.clone());
    Ok((written != fingerprint(&wanted, stage, children)).then_some(wanted))
}

/// Asks whether Kubernetes would take the objects.
pub async fn try_out(cx: &Context, pipeline: &Pipeline, stage: &StageObjects<'_>, children: &Children) -> Result<()> {
    let Some(wanted) = pending(cx, pipeline, stage, children)? else { return Ok(()) };
    if stage.plan.listens() {
        owned::try_out(cx, pipeline, &stage.workload.service(false)?, &children.services).await?;
    }
    owned::try_out(cx, pipeline, &wanted, &children.deployments).await
}

pub async fn apply(cx: &Context, pipeline: &Pipeline, stage: &StageObjects<'_>, children: &mut Children) -> Result<()> {
    wake_if_untried(cx, pipeline, stage, children).await;
    let Some(wanted) = pending(cx, pipeline, stage, children)? else { return Ok(()) };
    owned::apply(cx, pipeline, &stage.workload.config_map()?, &mut children.plans).await?;
    if stage.plan.listens() {
        let service = owned::apply(cx, pipeline, &stage.workload.service(false)?, &mut children.services).await?;
        if stage.plan.takes_uploads() {
            owned::provide(cx, &stage.token(&service)?).await?;
        }
    }
    for key in stage.keys(pipeline)? {
        owned::provide(cx, &key).await?;
    }
    owned::apply(cx, pipeline, &wanted, &mut children.deployments).await?;
    let written = fingerprint(&wanted, stage, children);
    cx.store.notes(pipeline, &stage.plan.stage, |notes| notes.written = written);
    Ok(())
}

/// A new plan, pod or release runs at least once, so that its faults show now and not with the next record.
async fn wake_if_untried(cx: &Context, pipeline: &Pipeline, stage: &StageObjects<'_>, children: &Children) {
    let (plan, old) = (stage.plan, of_stage(&children.deployments, &stage.plan.stage));
    let reason = if children.running.iter().any(|old| old.stage == plan.stage && old != plan) {
        "the plan has changed"
    } else if old.is_some_and(|old| cx.turn.is_trial(old, &cx.config)) {
        "a new release is tried"
    } else if old.is_some_and(|old| old.annotations().get(SETTINGS_ANNOTATION) != Some(&stage.workload.settings())) {
        "its pod settings have changed"
    } else {
        return;
    };
    wake(cx, pipeline, &plan.stage, reason).await;
}
