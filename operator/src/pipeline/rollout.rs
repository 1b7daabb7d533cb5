//! Brings a pipeline's topics and objects to its plan.

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use kube::api::{Patch, PatchParams};
use serde_json::json;
use tailrace_api::Pipeline;
use tailrace_engine::names::prefix;
use tailrace_engine::plan::{PipelinePlan, StagePlan, interrupted, retiring_topics};
use tailrace_engine::planner::refusal_by_topics;

use super::children::{Children, of_stage};
use super::objects::{StageObjects, scaling};
use super::outcome::Outcome;
use super::stage;
use super::status::was_running;
use crate::claim;
use crate::conditions::Verdict;
use crate::context::Context;
use crate::error::Result;
use crate::labels::{DRAIN_ANNOTATION, PLAN_ANNOTATION, pod_annotation, stage_of};
use crate::workload::owned::prune;

pub async fn roll_out(
    cx: &Context,
    pipeline: &Pipeline,
    plan: &PipelinePlan,
    children: &mut Children,
) -> Result<Outcome> {
    if !claim::take(cx, pipeline).await? {
        return Ok(Outcome::held(Verdict::no(
            "CleaningUp",
            "the topics of a deleted pipeline of this name are being removed",
        )));
    }
    let stages: Vec<StageObjects> =
        plan.stages.iter().map(|stage| StageObjects::new(pipeline, stage, &cx.config)).collect();
    // What Kubernetes or Kafka may refuse is asked before anything stops.
    let prepared = async {
        for stage in stages.iter().filter(|_| !was_running(pipeline)) {
            stage::try_out(cx, pipeline, stage, children).await?;
        }
        let (plan, running) = (plan.clone(), children.running.clone());
        cx.kafka(move |kafka| {
            refusal_by_topics(kafka, &plan, &running)?
                .map_or_else(|| kafka.create(&plan.topics).map(Ok), |why| Ok(Err(why)))
        })
        .await
    };
    let existing = match prepared.await {
        Ok(Ok(existing)) => existing,
        Ok(Err(why)) => {
            return keep_running(cx, pipeline, children).await.map(|()| Outcome::held(Verdict::no("Refused", why)));
        }
        Err(error) => return keep_running(cx, pipeline, children).await.and(Err(error)),
    };
    if let Some(obstacle) = make_way(cx, pipeline, plan, children).await? {
        return Ok(Outcome::held(obstacle));
    }
    for stage in &stages {
        stage::apply(cx, pipeline, stage, children).await?;
    }
    let names = |wanted: for<'a> fn(&'a StageObjects) -> Option<&'a String>| {
        stages.iter().filter_map(wanted).cloned().collect::<Vec<_>>()
    };
    // A removed stage loses its plan first, or it would count as one whose Deployment was deleted.
    let named = children.plans.iter().filter(|stored| plan.stages.iter().any(|stage| stage.stage == stage_of(*stored)));
    let named: Vec<String> = named.map(ResourceExt::name_any).collect();
    prune(cx, &mut children.plans, &named).await?;
    prune(cx, &mut children.deployments, &names(|stage| Some(&stage.workload.name))).await?;
    prune(cx, &mut children.services, &names(|stage| stage.plan.listens().then_some(&stage.workload.name))).await?;

    // Until its last pod is gone, an old plan needs its ConfigMap, topics and groups.
    let plans = names(|stage| Some(&stage.workload.plan_name));
    let mut unfinished = !children
        .pods
        .iter()
        .all(|pod| pod.annotations().get(PLAN_ANNOTATION).is_some_and(|plan| plans.contains(plan)));
    if !unfinished {
        prune(cx, &mut children.plans, &plans).await?;
        let (prefix, kept) = (prefix(&pipeline.namespace().unwrap_or_default(), &plan.name), plan.footprint());
        unfinished = cx
            .kafka(move |kafka| kafka.prune(&prefix, &kept))
            .await
            .inspect_err(|error| tracing::debug!("{error}"))
            .is_err();
    }
    let missing =
        plan.stages.iter().find_map(|stage| Some((stage, stage.inputs().find(|topic| !existing.contains(*topic))?)));
    let obstacle = missing.map(|(stage, topic)| {
        let hidden = if cx.config.kafka_secret.is_some() { ", or no ACL lets the operator describe it" } else { "" };
        Verdict::no("Waiting", format!("stage {:?}: the topic {topic} does not exist{hidden}", stage.stage))
    });
    Ok(Outcome { applied: true, obstacle, unfinished })
}

/// Brings back the Deployments that somebody has deleted, with the plans that they had.
pub async fn restore(cx: &Context, pipeline: &Pipeline, children: &mut Children) -> Result<()> {
    let lost = children.running.iter().filter(|plan| of_stage(&children.deployments, &plan.stage).is_none());
    for plan in lost.cloned().collect::<Vec<_>>() {
        stage::apply(cx, pipeline, &StageObjects::new(pipeline, &plan, &cx.config), children).await?;
    }
    Ok(())
}

/// Leaves the last good plan as it is, except that `suspend` and the number of workers still count.
pub async fn keep_running(cx: &Context, pipeline: &Pipeline, children: &mut Children) -> Result<()> {
    keep_others_running(cx, pipeline, children, &[]).await
}

async fn keep_others_running(cx: &Context, pipeline: &Pipeline, children: &mut Children, but: &[String]) -> Result<()> {
    for plan in children.running.iter().filter(|plan| !but.contains(&plan.stage)) {
        let replicas = stage::replicas(cx, pipeline, plan, children.scaling(&plan.stage));
        steer(cx, &mut children.deployments, plan, replicas, "").await?;
    }
    Ok(())
}

/// Stops the stages whose topics change. Those that read a retiring topic first run on with only the segments that
/// drain it. Gives what is still awaited.
async fn make_way(
    cx: &Context,
    pipeline: &Pipeline,
    plan: &PipelinePlan,
    children: &mut Children,
) -> Result<Option<Verdict>> {
    let retiring = retiring_topics(&children.running, &plan.stages);
    let stages = interrupted(&children.running, &plan.stages, &retiring);
    let pods: Vec<&Pod> =
        children.pods.iter().filter(|pod| stages.iter().any(|(stage, _)| stage.stage == stage_of(*pod))).collect();
    let writing = pods.iter().any(|pod| pod.annotations().get(DRAIN_ANNOTATION).is_none_or(String::is_empty));
    let mut full = retiring.first().filter(|_| writing).map(|(topic, _)| topic.to_string());
    for (topic, group) in retiring.iter().map(|(topic, group)| (topic.to_string(), group.to_string())) {
        let name = topic.clone();
        if full.is_none() && !cx.kafka(move |kafka| kafka.is_drained(&topic, &group)).await? {
            full = Some(name);
        }
    }
    let mut stopped = pods.is_empty();
    for (stage, topics) in &stages {
        let draining = full.is_some() && !topics.is_empty() && !pipeline.spec.suspend;
        // The state may need all of its pods.
        let bounds = scaling(pipeline, stage).unwrap_or_else(|| children.scaling(&stage.stage));
        let replicas = if draining { stage::replicas(cx, pipeline, stage, bounds).max(1) } else { 0 };
        stopped &= !steer(cx, &mut children.deployments, stage, replicas, &topics.join(",")).await?;
    }
    let awaited = match full {
        Some(topic) => format!("the old plan is finishing the rows in {topic}"),
        None if stopped => return Ok(None),
        None => "the stages whose topics change are stopping".into(),
    };
    let steered: Vec<String> = stages.iter().map(|(stage, _)| stage.stage.clone()).collect();
    keep_others_running(cx, pipeline, children, &steered).await?;
    Ok(Some(Verdict::no("Draining", awaited)))
}

/// Changes how many pods of a running stage there are and what they drain, and nothing else. Tells whether that was a
/// change.
async fn steer(
    cx: &Context,
    deployments: &mut [Deployment],
    plan: &StagePlan,
    replicas: i32,
    drain: &str,
) -> Result<bool> {
    let Some(deployment) = deployments.iter_mut().find(|deployment| stage_of(*deployment) == plan.stage) else {
        return Ok(false);
    };
    if deployment.spec.as_ref().and_then(|spec| spec.replicas) == Some(replicas)
        && pod_annotation(deployment, DRAIN_ANNOTATION) == drain
    {
        return Ok(false);
    }
    // The old pods go first: they are the ones that must stop writing.
    let patch = json!({"spec": {
        "replicas": replicas,
        "strategy": {"type": "Recreate", "rollingUpdate": null},
        "template": {"metadata": {"annotations": {DRAIN_ANNOTATION: drain}}},
    }});
    let api = cx.api::<Deployment>(&deployment.namespace().unwrap_or_default());
    *deployment = api.patch(&deployment.name_any(), &PatchParams::default(), &Patch::Merge(patch)).await?;
    Ok(true)
}
