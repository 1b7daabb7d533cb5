//! Passes the trigger annotations on to the drivers, which never talk to the Kubernetes API. A driver remembers the
//! last value that it has answered, so one that is passed on twice starts one run.

use kube::{Resource, ResourceExt};
use tailrace_api::{Pipeline, TRIGGER_ANNOTATION};
use tailrace_engine::plan::StagePlan;

use crate::context::Context;
use crate::error::Result;

pub async fn pass_on(cx: &Context, pipeline: &Pipeline, stages: &[StagePlan]) -> Result<()> {
    for (name, value) in pipeline.annotations() {
        let Some((TRIGGER_ANNOTATION, stage)) = name.split_once('/') else { continue };
        if cx.store.notes(pipeline, stage, |notes| notes.triggered.as_ref() == Some(value)) {
            continue;
        }
        match stages.iter().find(|plan| plan.stage == stage).and_then(|plan| plan.runs.as_ref()?.triggers.clone()) {
            Some(topic) => {
                let value = value.clone();
                cx.kafka(move |kafka| kafka.post(&topic, Some("trigger"), &value)).await?;
            }
            // It is passed on when the stage runs.
            None if pipeline.spec.stages.iter().any(|named| named.name == stage && named.source.is_pulled()) => {
                continue;
            }
            None => {
                let note =
                    format!("no stage {stage:?} reads files, an API or a database; remove the annotation {name}");
                cx.tell(&pipeline.object_ref(&()), true, "TriggerIgnored", &note).await;
            }
        }
        cx.store.notes(pipeline, stage, |notes| notes.triggered = Some(value.clone()));
    }
    Ok(())
}
