//! `tailrace status`. It needs only the right to list Pipelines and Zones.

mod report;

use std::io::{IsTerminal, Write};
use std::time::Duration;

use anyhow::Result;
use kube::{Api, ResourceExt};
use serde_json::json;
use tailrace_api::{Pipeline, Zone};

use crate::cluster::{self, Cluster, explain};
use crate::process;
use crate::table::Form;
use report::Report;

#[derive(clap::Args)]
pub struct Args {
    /// One pipeline, with the history and the runs of its stages
    #[arg(conflicts_with = "all_namespaces")]
    pipeline: Option<String>,
    /// Goes on, and shows each change
    #[arg(short, long)]
    watch: bool,
    /// All namespaces
    #[arg(short = 'A', long, conflicts_with = "namespace")]
    all_namespaces: bool,
    /// With json and --watch, each change is one line
    #[arg(short, long, value_name = "FORM", default_value = "text")]
    output: Form,
    #[command(flatten)]
    cluster: cluster::Args,
}

async fn look(args: &Args, cluster: &Cluster) -> Result<Report> {
    let (pipelines, zones) = match &args.pipeline {
        Some(name) => {
            let (pipeline, mut zones) = (cluster.pipeline(name).await?, cluster.zones().await?);
            let used = &pipeline.spec.reads() | &pipeline.spec.writes();
            zones.retain(|zone| used.iter().any(|dataset| dataset.zone == zone.name_any()));
            (vec![pipeline.clone()], zones)
        }
        None if args.all_namespaces => (
            Api::<Pipeline>::all(cluster.client.clone()).list(&Default::default()).await.map_err(explain)?.items,
            Api::<Zone>::all(cluster.client.clone()).list(&Default::default()).await.map_err(explain)?.items,
        ),
        None => (cluster.pipelines().await?, cluster.zones().await?),
    };
    let namespace = (!args.all_namespaces).then(|| cluster.namespace.clone());
    Ok(Report { pipelines, zones, namespace, detailed: args.pipeline.is_some() })
}

pub fn main(args: &Args) -> Result<()> {
    process::runtime()?.block_on(async {
        let (cluster, mut out, mut shown) = (args.cluster.connect().await?, std::io::stdout(), None);
        loop {
            let report = match look(args, &cluster).await {
                // The API server may be away just when someone watches.
                Err(error) if shown.is_some() => Err(format!("{error:#}")),
                looked => Ok(looked?),
            };
            let state = report.as_ref().map_or_else(|error| json!({"error": error}), Report::json);
            let redraws = args.watch && args.output == Form::Text && out.is_terminal();
            if shown.as_ref() != Some(&state) || redraws {
                let text =
                    report.map_or_else(|error| format!("error: {error}\n"), |report| report.text(out.is_terminal()));
                match (args.output, args.watch) {
                    (Form::Json, true) => writeln!(out, "{state}")?,
                    (Form::Json, false) => writeln!(out, "{state:#}")?,
                    (Form::Text, _) if redraws => write!(out, "\x1b[H\x1b[2J{text}")?,
                    (Form::Text, true) => writeln!(out, "{}\n{text}", cluster::moment())?,
                    (Form::Text, false) => write!(out, "{text}")?,
                }
            }
            if !args.watch {
                return Ok(());
            }
            shown = Some(state);
            tokio::time::sleep(Duration::from_secs(2)).await;
        }
    })
}
