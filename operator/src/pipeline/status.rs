//! A pipeline's status. It is written only when it has changed, or the write would wake the controller for ever.

use k8s_openapi::api::apps::v1::Deployment;
use kube::ResourceExt;
use tailrace_api::{Pipeline, PipelineStatus, Problem, StageStatus, WrittenDataset};
use tailrace_engine::plan::PipelinePlan;

use super::children::{Children, pod_annotation, stage_of};
use super::objects::PLAN_ANNOTATION;
use super::rollout::Outcome;
use super::trouble;
use crate::Result;
use crate::conditions::{Verdict, is_news};
use crate::context::Context;

/// The reasons that are a normal part of a pipeline's life.
const ORDINARY: [&str; 6] = ["Running", "Progressing", "Draining", "Waiting", "Suspended", "CleaningUp"];

pub fn writes(plan: &PipelinePlan) -> Vec<WrittenDataset> {
    plan.writes
        .iter()
        .map(|(dataset, content)| WrittenDataset { dataset: dataset.clone(), content: content.clone() })
        .collect()
}

/// Tells whether all is as it should be.
pub async fn write(
    cx: &Context,
    pipeline: &Pipeline,
    planned: &Result<PipelinePlan, Vec<Problem>>,
    outcome: &Outcome,
    children: &Children,
) -> Result<bool> {
    let (before, generation) = (pipeline.status.clone().unwrap_or_default(), pipeline.metadata.generation);
    let mut stages = Vec::new();
    for deployment in &children.deployments {
        stages.push((stage(deployment, children).await, is_rolled_out(deployment)));
    }
    stages.sort_by_key(|(stage, _)| {
        (pipeline.spec.stages.iter().position(|named| named.name == stage.name), stage.name.clone())
    });
    let plan_verdict = plan_verdict(pipeline, planned);
    let ready = match &outcome.obstacle {
        _ if !plan_verdict.holds => plan_verdict.clone(),
        Some(obstacle) => obstacle.clone(),
        None => pods_verdict(pipeline, &stages),
    };
    let stages: Vec<StageStatus> = stages.into_iter().map(|(stage, _)| stage).collect();
    let total = |count: fn(&StageStatus) -> i32| stages.iter().map(count).sum::<i32>();
    let mut status = PipelineStatus {
        observed_generation: generation,
        conditions: [("Ready", &ready), ("Planned", &plan_verdict)]
            .map(|(kind, v)| v.condition(kind, generation, &before.conditions))
            .into(),
        pods: Some(format!("{}/{}", total(|stage| stage.ready_replicas), total(|stage| stage.replicas))),
        stages,
        ..before.clone()
    };
    if let Some(plan) = planned.as_ref().ok().filter(|_| outcome.applied) {
        (status.dead_letters, status.reads, status.writes) =
            (Some(plan.dead_letters.clone()), plan.reads.iter().cloned().collect(), writes(plan));
    }
    if status != before {
        cx.write_status(pipeline, &status).await?;
    }
    if is_news(&status.conditions[0], &before.conditions) {
        cx.announce(pipeline, &status.conditions[0], !ORDINARY.contains(&ready.reason)).await;
    }
    // A spec that cannot be planned waits for a change to it or to its neighbours.
    let at_rest = ready.holds || ready.reason == "Suspended" || (!plan_verdict.holds && outcome.obstacle.is_none());
    Ok(at_rest && !outcome.untidy)
}

fn plan_verdict(pipeline: &Pipeline, planned: &Result<PipelinePlan, Vec<Problem>>) -> Verdict {
    let Err(problems) = planned else { return Verdict::yes("Planned", "the spec is right") };
    let resource = serde_json::json!({"spec": pipeline.spec});
    let message = problems.iter().map(|problem| problem.describe(&resource)).collect::<Vec<_>>().join("\n");
    Verdict::no(if problems.iter().all(|problem| problem.waiting) { "Waiting" } else { "InvalidSpec" }, message)
}

fn pods_verdict(pipeline: &Pipeline, stages: &[(StageStatus, bool)]) -> Verdict {
    let behind: Vec<&StageStatus> = stages.iter().filter(|(_, done)| !done).map(|(stage, _)| stage).collect();
    if pipeline.spec.suspend {
        Verdict::no("Suspended", "spec.suspend is set")
    } else if let Some((stage, failure)) =
        behind.iter().find_map(|stage| Some((&stage.name, stage.last_failure.as_ref()?)))
    {
        let place = format!("stage {stage:?}");
        Verdict::no(
            "Failing",
            if failure.starts_with(&place) { failure.clone() } else { format!("{place}: {failure}") },
        )
    } else if behind.is_empty() {
        Verdict::yes("Running", "all pods run the present spec")
    } else {
        Verdict::no("Progressing", "pods are starting")
    }
}

fn is_rolled_out(deployment: &Deployment) -> bool {
    let wanted = deployment.spec.as_ref().and_then(|spec| spec.replicas).unwrap_or(0);
    deployment.status.as_ref().is_some_and(|status| {
        let counts = [status.replicas, status.updated_replicas, status.ready_replicas];
        status.observed_generation >= deployment.metadata.generation
            && counts.iter().all(|count| count.unwrap_or(0) == wanted)
    })
}

async fn stage(deployment: &Deployment, children: &Children) -> StageStatus {
    let name = stage_of(deployment);
    let pods = || children.pods_of(name).filter(|pod| pod.metadata.deletion_timestamp.is_none());
    let said = futures::future::join_all(pods().map(trouble::ask)).await.into_iter().flatten().next();
    let service = children.services.iter().find(|service| stage_of(*service) == name);
    StageStatus {
        name: name.into(),
        plan: pod_annotation(deployment, PLAN_ANNOTATION).into(),
        replicas: deployment.spec.as_ref().and_then(|spec| spec.replicas).unwrap_or(0),
        ready_replicas: deployment.status.as_ref().and_then(|status| status.ready_replicas).unwrap_or(0),
        restarts: pods().flat_map(trouble::containers).map(|container| container.restart_count).sum(),
        last_failure: said.or_else(|| trouble::of_deployment(deployment)).or_else(|| pods().find_map(trouble::of_pod)),
        url: service.map(|service| {
            format!(
                "http://{}.{}.svc:{}",
                service.name_any(),
                service.namespace().unwrap_or_default(),
                super::objects::UPLOAD_PORT
            )
        }),
    }
}
