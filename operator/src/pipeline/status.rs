//! A pipeline's status. It is written only when it has changed, or the write would wake the controller for ever.

use k8s_openapi::api::apps::v1::Deployment;
use kube::ResourceExt;
use tailrace_api::{Pipeline, PipelineStatus, StageState, StageStatus, WrittenDataset};
use tailrace_engine::plan::PipelinePlan;
use tailrace_engine::planner::BREAKS_READER;

use super::children::{Children, of_stage};
use super::outcome::Outcome;
use super::plans::Planned;
use crate::conditions::{Verdict, is_news};
use crate::context::Context;
use crate::error::{Error, Result};
use crate::labels::{LINES_PORT, PLAN_ANNOTATION, SERVICE_PORT, pod_annotation, stage_of};
use crate::resource::{is_rolled_out, ready_replicas, replicas};
use crate::store::Notes;
use crate::workload::trouble;

/// The reasons that are a normal part of a pipeline's life.
const ORDINARY: [&str; 6] = ["Running", "Progressing", "Draining", "Waiting", "Suspended", "CleaningUp"];

struct Stage {
    status: StageStatus,
    /// Its pods are ready, or merely follow the load.
    at_work: bool,
    /// What keeps them from that.
    trouble: Option<String>,
    degraded: bool,
    behind: Option<String>,
}

pub fn writes(plan: &PipelinePlan) -> Vec<WrittenDataset> {
    plan.writes
        .iter()
        .map(|(dataset, content)| WrittenDataset {
            dataset: dataset.clone(),
            content: content.into(),
            sources: plan.sources.get(dataset).into_iter().flatten().cloned().collect(),
        })
        .collect()
}

/// Whether its pods ran the present spec when status was last written.
pub fn was_running(pipeline: &Pipeline) -> bool {
    pipeline.status.as_ref().is_some_and(|status| {
        pipeline.is_observed() && status.conditions.iter().any(|condition| condition.reason == "Running")
    })
}

/// Whether its spec was last refused for the sake of another pipeline.
pub fn breaks_a_reader(pipeline: &Pipeline) -> bool {
    let mut conditions = pipeline.status.iter().flat_map(|status| &status.conditions);
    conditions.any(|condition| condition.message.contains(BREAKS_READER))
}

/// Tells whether all is as it should be.
pub async fn write(
    cx: &Context,
    pipeline: &Pipeline,
    planned: &Planned,
    outcome: &Outcome,
    children: &Children,
) -> Result<bool> {
    let (before, generation) = (pipeline.status.clone().unwrap_or_default(), pipeline.metadata.generation);
    let was_ready = was_running(pipeline);
    let stages = children.deployments.iter().map(|deployment| {
        let notes = cx.store.notes(pipeline, stage_of(deployment), |notes| notes.clone());
        stage(deployment, children, notes, was_ready, pipeline.spec.suspend)
    });
    let mut stages: Vec<Stage> = stages.collect();
    stages.sort_by_key(|Stage { status, .. }| {
        (pipeline.spec.stages.iter().position(|named| named.name == status.name), status.name.clone())
    });
    let (plan_verdict, degraded) = (plan_verdict(pipeline, planned), degraded_verdict(&stages));
    let behind = behind_verdict(&stages);
    let ready = match &outcome.obstacle {
        _ if !plan_verdict.holds => plan_verdict.clone(),
        Some(obstacle) => obstacle.clone(),
        None => pods_verdict(pipeline, &stages),
    };
    let stages: Vec<StageStatus> = stages.into_iter().map(|stage| stage.status).collect();
    let total = |count: fn(&StageStatus) -> i32| stages.iter().map(count).sum::<i32>();
    let mut status = PipelineStatus {
        observed_generation: generation,
        conditions: [("Ready", &ready), ("Planned", &plan_verdict), ("Degraded", &degraded), ("Behind", &behind)]
            .map(|(kind, v)| v.condition(kind, generation, &before.conditions))
            .into(),
        pods: Some(format!("{}/{}", total(|stage| stage.ready_replicas), total(|stage| stage.replicas))),
        stages,
        ..before.clone()
    };
    if let Some(plan) = planned.as_ref().ok().filter(|_| outcome.applied) {
        status.applied_generation = generation;
        (status.dead_letters, status.reads, status.writes) =
            (Some(plan.dead_letters.clone()), plan.reads.iter().cloned().collect(), writes(plan));
    }
    if status != before && !cx.write_status(pipeline, &status).await? {
        return Ok(false);
    }
    if is_news(&status.conditions[0], &before.conditions) {
        cx.announce(pipeline, &status.conditions[0], !ORDINARY.contains(&ready.reason)).await;
    }
    if degraded.holds && is_news(&status.conditions[2], &before.conditions) {
        cx.announce(pipeline, &status.conditions[2], true).await;
    }
    // Its message has figures, which change.
    if behind.holds && before.condition("Behind").is_none_or(|old| old.status != "True") {
        cx.announce(pipeline, &status.conditions[3], true).await;
    }
    // Pods tell of their own changes, and a spec that cannot be planned waits for one to it or to its neighbours.
    Ok(outcome.obstacle.is_none() && !outcome.unfinished)
}

fn plan_verdict(pipeline: &Pipeline, planned: &Planned) -> Verdict {
    let Err(problems) = planned else { return Verdict::yes("Planned", "the spec is right") };
    let resource = serde_json::json!({"spec": pipeline.spec});
    let message = problems.iter().map(|problem| problem.describe(&resource)).collect::<Vec<_>>().join("\n");
    Verdict::no(if problems.iter().all(|problem| problem.waiting) { "Waiting" } else { "InvalidSpec" }, message)
}

fn placed(stage: &Stage, words: &str) -> String {
    let place = format!("stage {:?}", stage.status.name);
    if words.starts_with(&place) { words.into() } else { format!("{place}: {words}") }
}

fn pods_verdict(pipeline: &Pipeline, stages: &[Stage]) -> Verdict {
    if pipeline.spec.suspend {
        Verdict::no("Suspended", "spec.suspend is set")
    } else if let Some(trouble) = stages.iter().find_map(|stage| Some(placed(stage, stage.trouble.as_ref()?))) {
        Verdict::no("Failing", trouble)
    } else if stages.iter().all(|stage| stage.at_work) {
        Verdict::yes("Running", "all pods run the present spec")
    } else {
        Verdict::no("Progressing", "pods are starting")
    }
}

fn degraded_verdict(stages: &[Stage]) -> Verdict {
    match stages.iter().find(|stage| stage.degraded) {
        Some(stage) => {
            Verdict::yes("BackingOff", placed(stage, stage.status.last_failure.as_deref().unwrap_or_default()))
        }
        None => Verdict::no("Stable", "no stage fails again and again"),
    }
}

fn behind_verdict(stages: &[Stage]) -> Verdict {
    let all: Vec<_> = stages.iter().filter_map(|stage| Some(placed(stage, stage.behind.as_ref()?))).collect();
    let is_unknown =
        |Stage { status, .. }: &&Stage| status.lag_seconds.is_none() && status.state != StageState::Suspended;
    match stages.iter().find(is_unknown) {
        _ if !all.is_empty() => Verdict::yes("Behind", all.join("\n")),
        Some(stage) => Verdict::unknown("LagUnknown", placed(stage, "Kafka has not told its lag")),
        None => Verdict::no("KeepingUp", "no record has waited for longer than scaling.catchUp"),
    }
}

fn stage(deployment: &Deployment, children: &Children, notes: Notes, was_ready: bool, suspended: bool) -> Stage {
    let (name, rolled_out) = (stage_of(deployment), is_rolled_out(deployment));
    let trouble = trouble::of(deployment, children.pods_of(name), &notes);
    let service = of_stage(&children.services, name);
    let behind = notes.behind.filter(|_| !suspended);
    let (state, message) = match (&trouble, &behind) {
        _ if suspended => (StageState::Suspended, None),
        (Some(why), _) => (StageState::Failing, Some(why.clone())),
        (_, Some(why)) => (StageState::Behind, Some(why.clone())),
        _ if replicas(deployment) == 0 => (StageState::Sleeping, None),
        _ if ready_replicas(deployment) == 0 => (StageState::Starting, None),
        _ => (StageState::Running, None),
    };
    let status = StageStatus {
        name: name.into(),
        state,
        message,
        history: notes.history,
        last_dead_letter: notes.last_dead_letter,
        lag_seconds: notes.lag_seconds,
        generation: notes.generation,
        runs: notes.runs.to_vec(),
        plan: pod_annotation(deployment, PLAN_ANNOTATION).into(),
        replicas: replicas(deployment),
        ready_replicas: ready_replicas(deployment),
        lag: notes.lag,
        rate: notes.rate,
        restarts: notes.restart_causes.values().sum(),
        restart_causes: notes.restart_causes,
        last_scaling: notes.last_scaling,
        last_failure: trouble.clone().or(notes.last_failure),
        url: service.map(|service| {
            let mut ports = service.spec.iter().flat_map(|spec| spec.ports.iter().flatten());
            let takes_lines = ports.any(|port| port.name.as_deref() == Some(LINES_PORT));
            let scheme = if takes_lines { "tcp" } else { "http" };
            format!("{scheme}://{}.{}.svc:{SERVICE_PORT}", service.name_any(), service.namespace().unwrap_or_default())
        }),
    };
    Stage { status, at_work: rolled_out || (was_ready && notes.rescaling), trouble, degraded: notes.degraded, behind }
}

/// For when the running plans cannot be read, such as those of a later release. No other condition is known then.
pub async fn fail(cx: &Context, pipeline: &Pipeline, error: &Error) -> Result<()> {
    let (before, generation) = (pipeline.status.clone().unwrap_or_default(), pipeline.metadata.generation);
    let ready = Verdict::no(error.reason(), error).condition("Ready", generation, &before.conditions);
    let status = PipelineStatus { observed_generation: generation, conditions: vec![ready.clone()], ..before.clone() };
    if status != before && cx.write_status(pipeline, &status).await? && is_news(&ready, &before.conditions) {
        cx.announce(pipeline, &ready, true).await;
    }
    Ok(())
}
