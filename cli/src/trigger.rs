//! `tailrace trigger`.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use kube::ResourceExt;
use tailrace_api::{Pipeline, Run, RunState, TRIGGER_ANNOTATION, did_you_mean};
use tailrace_engine::names::{prefix, triggers_topic};
use tailrace_kafka::Admin;
use tailrace_project::printable;

use crate::cluster::{self, Cluster, explain};
use crate::error::misuse;
use crate::process;
use crate::progress::Progress;

#[derive(clap::Args)]
pub struct Args {
    /// A pipeline, or one of its stages
    #[arg(value_name = "PIPELINE[/STAGE]")]
    target: String,
    /// Waits for the run's end, and fails if the run does
    #[arg(long)]
    wait: bool,
    /// Triggers a stage of `tailrace run --kafka` on this broker
    #[arg(long, value_name = "HOST:PORT", conflicts_with_all = ["wait", "context"])]
    kafka: Option<String>,
    #[command(flatten)]
    cluster: cluster::Args,
    #[command(flatten)]
    client: crate::kafka::Args,
}

pub fn main(args: &Args) -> Result<()> {
    let (pipeline, stage) = cluster::split(&args.target);
    let Some(servers) = &args.kafka else {
        return process::runtime()?
            .block_on(async { annotate(&args.cluster.connect().await?, pipeline, stage, args.wait).await });
    };
    let Some(stage) = stage else { return misuse("with --kafka, name the stage: PIPELINE/STAGE") };
    let topic = triggers_topic(&prefix(args.cluster.namespace.as_deref().unwrap_or("default"), pipeline), stage);
    match Admin::new(&args.client.settings(servers))?.post(&topic, Some("trigger"), &cluster::moment()) {
        Err(tailrace_kafka::Error::NoTopic(_)) => {
            misuse(format!("no stage {} that reads files, an API or a database has run on this broker", args.target))
        }
        result => Ok(result.map(|()| eprintln!("triggered {}", args.target))?),
    }
}

fn annotation(stage: &str) -> String {
    format!("{TRIGGER_ANNOTATION}/{stage}")
}

async fn annotate(cluster: &Cluster, name: &str, stage: Option<&str>, wait: bool) -> Result<()> {
    let pipeline = cluster.pipeline(name).await?;
    let pulling = pipeline.spec.stages.iter().filter(|stage| stage.source.is_pulled());
    let all: Vec<&str> = pulling.map(|stage| &*stage.name).collect();
    let stages = match stage {
        Some(stage) if all.contains(&stage) => vec![stage],
        Some(stage) => {
            return misuse(format!(
                "no stage {stage:?} reads files, an API or a database{}",
                did_you_mean(stage, &all)
            ));
        }
        None if all.is_empty() => return misuse(format!("no stage of {name:?} reads files, an API or a database")),
        None => all,
    };
    cluster.annotate::<Pipeline>(name, &stages.iter().map(|stage| annotation(stage)).collect::<Vec<_>>()).await?;
    stages.iter().for_each(|stage| eprintln!("triggered {name}/{stage}"));
    for stage in stages.iter().filter(|_| wait) {
        let Run { id, state, records, rejected, error, .. } = outcome(cluster, name, stage).await?;
        let summary = format!("{name}/{stage}: run {id} {state:?}: {records} records, {rejected} dead letters");
        match error {
            Some(error) => bail!("{summary}: {}", printable(&error)),
            None => eprintln!("{summary}"),
        }
    }
    Ok(())
}

/// One run answers all triggers that came before it, under the value of the last.
async fn outcome(cluster: &Cluster, name: &str, stage: &str) -> Result<Run> {
    let _progress = Progress::new(format!("{name}/{stage} runs"));
    loop {
        let pipeline = cluster.api::<Pipeline>().get(name).await.map_err(explain)?;
        let value = pipeline.annotations().get(&annotation(stage)).context("the trigger's annotation was removed")?;
        let stages = pipeline.status.iter().flat_map(|status| &status.stages);
        let mut runs = stages.filter(|status| status.name == stage).flat_map(|status| &status.runs);
        if let Some(run) = runs.find(|run| run.trigger.as_ref() == Some(value) && run.state != RunState::Running) {
            return Ok(run.clone());
        }
        let status = pipeline.status.unwrap_or_default();
        let refusal = status.conditions.iter().find(|condition| condition.reason == "InvalidSpec");
        if let Some(refusal) = refusal.filter(|_| status.stages.iter().all(|running| running.name != stage)) {
            bail!("the run starts when the spec is right: {}", refusal.message);
        }
        if pipeline.spec.suspend {
            bail!("{name} is suspended; the run starts when it resumes");
        }
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
}
