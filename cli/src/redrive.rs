//! `tailrace redrive`.

use std::time::{Duration, Instant};

use anyhow::Result;
use chrono::{DateTime, SecondsFormat, Utc};
use kube::api::{Patch, PatchParams};
use serde_json::json;
use tailrace_api::{Pipeline, Redrive, Span, did_you_mean};

use crate::cluster::{self, Cluster, explain};
use crate::error::misuse;
use crate::process;

#[derive(clap::Args)]
#[command(after_help = "It sets spec.redrive. Apply the fix first.")]
pub struct Args {
    /// A pipeline, or one of its stages
    #[arg(value_name = "PIPELINE[/STAGE]")]
    target: String,
    /// Passes over older dead letters, for good: a time, or an age such as 2h
    #[arg(long, value_name = "TIME", value_parser = time)]
    since: Option<DateTime<Utc>>,
    #[command(flatten)]
    cluster: cluster::Args,
}

fn time(text: &str) -> Result<DateTime<Utc>, &'static str> {
    let before =
        || Utc::now().checked_sub_signed(chrono::TimeDelta::from_std(Span::try_from(text.to_owned()).ok()?.0).ok()?);
    let time = text.parse().ok().or_else(before).filter(|time| *time <= Utc::now());
    time.ok_or("expected a past time such as 2026-01-31T00:00:00Z, or an age such as 2h")
}

/// Right after an edit, the status is still that of the spec before.
async fn judged(cluster: &Cluster, name: &str) -> Result<Pipeline> {
    let began = Instant::now();
    loop {
        let pipeline = cluster.pipeline(name).await?;
        if pipeline.is_observed() {
            return Ok(pipeline);
        }
        anyhow::ensure!(began.elapsed().as_secs() < 60, "no operator has looked at the spec of {name}; does one run?");
        tokio::time::sleep(Duration::from_millis(250)).await;
    }
}

pub fn main(args: &Args) -> Result<()> {
    let (name, stage) = cluster::split(&args.target);
    process::runtime()?.block_on(async {
        let cluster = args.cluster.connect().await?;
        let pipeline = judged(&cluster, name).await?;
        let names = || pipeline.spec.stages.iter().map(|stage| &stage.name);
        if let Some(stage) = stage.filter(|stage| names().all(|name| name != stage)) {
            return misuse(format!("{name} has no stage {stage:?}{}", did_you_mean(stage, names())));
        }
        let planned = pipeline.status.as_ref().and_then(|status| status.condition("Planned"));
        if let Some(refusal) = planned.filter(|planned| planned.status != "True") {
            return misuse(format!("the spec of {name} does not run yet: {}", refusal.message));
        }
        let [until, since] =
            [Some(Utc::now()), args.since].map(|time| Some(time?.to_rfc3339_opts(SecondsFormat::Millis, true)));
        let patch =
            json!({"spec": {"redrive": {"until": until, "since": since, "stages": stage.map(|stage| [stage])}}});
        cluster.api::<Pipeline>().patch(name, &PatchParams::default(), &Patch::Merge(patch)).await.map_err(explain)?;
        let is_recent =
            |last: &&Redrive| last.until.parse().is_ok_and(|until: DateTime<Utc>| (Utc::now() - until).num_hours() < 1);
        if let Some(stage) = stage
            && pipeline.spec.redrive.as_ref().filter(is_recent).is_some_and(|last| last.stages != [stage])
        {
            eprintln!("note: this ends the last redrive for the other stages; repeat that if it had not finished");
        }
        eprintln!("{} restarts and takes its dead letters again. Those that fail anew show in:", args.target);
        eprintln!("  tailrace tail --dead-letters --follow {}", args.target);
        Ok(())
    })
}
