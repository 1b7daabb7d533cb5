//! `tailrace worker`.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use async_trait::async_trait;
use tailrace_engine::names::archiver;
use tailrace_engine::plan::StagePlan;
use tailrace_lake::Store;
use tailrace_lake::query::Lake;
use tailrace_runtime::connector::Port;
use tailrace_runtime::{Options, run_stages};

use crate::cluster::PORT;
use crate::{keys, pod, process};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pod: pod::Args,
    /// Runs only the segments that read these topics
    #[arg(long, env = "TAILRACE_DRAIN", value_name = "TOPIC", value_delimiter = ',')]
    drain: Vec<String>,
    /// The file that holds the bearer token for uploads
    #[arg(long, value_name = "FILE")]
    token: PathBuf,
    /// The folder that holds ZONE.token for each zone whose history it reads, and ZONE.key for protected data
    #[arg(long, value_name = "DIR")]
    zones: Option<PathBuf>,
    /// The port for uploads or lines
    #[arg(long, default_value_t = tailrace_operator::SERVICE_PORT)]
    upload_port: u16,
}

/// The Services of the archivers in the pod's namespace.
struct Archivers(PathBuf);

#[async_trait]
impl Lake for Archivers {
    async fn zones(&self) -> tailrace_lake::Result<Vec<String>> {
        Ok(keys::named(&self.0, "token")?.into_keys().collect())
    }

    async fn zone(&self, name: &str) -> tailrace_lake::Result<Store> {
        let token = std::fs::read_to_string(self.0.join(format!("{name}.token")))?;
        Store::remote(&format!("http://{}:{PORT}", archiver(name)), &token)
    }
}

pub fn main(args: &Args) -> Result<()> {
    let options = || {
        Ok(Options {
            drain: args.drain.iter().filter(|topic| !topic.is_empty()).cloned().collect(),
            lake: args.zones.clone().map(|folder| Arc::new(Archivers(folder)) as Arc<dyn Lake>),
            keys: args.zones.as_deref().map(keys::read).transpose()?.unwrap_or_default(),
            ..Options::default()
        })
    };
    args.pod.run(options, |plan, cx| {
        let plan = StagePlan::from_json(plan)?;
        let listener = plan.listens().then(|| process::listen_in_pod(args.upload_port)).transpose()?;
        let uploads =
            listener.map(|listener| Port { listener, token: args.token.clone(), spool: std::env::temp_dir() });
        cx.metrics.belong_to("pipeline", &plan.pipeline, &plan.stage);
        tracing::info!(pipeline = plan.pipeline, stage = plan.stage, "starting");
        Ok(run_stages(cx, vec![(&plan, uploads)])?)
    })
}
