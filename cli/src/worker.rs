//! `tailrace worker`.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use tailrace_engine::plan::StagePlan;
use tailrace_kafka::{Admin, Settings};
use tailrace_worker::log::KafkaLog;
use tailrace_worker::{Context, Options, Uploads, run_stages};

use crate::{load, process};

/// Kubernetes shows what a container leaves here as the reason for its end.
const LAST_WORDS: &str = "/dev/termination-log";

#[derive(clap::Args)]
pub struct Args {
    /// The stage's plan
    #[arg(long, value_name = "FILE")]
    plan: PathBuf,
    /// Kafka's bootstrap servers
    #[arg(long, env = "TAILRACE_KAFKA", value_name = "HOST:PORT")]
    kafka: String,
    /// This pod's name in its consumer groups
    #[arg(long, env = "TAILRACE_MEMBER")]
    member: String,
    /// Runs only the segments that read these topics
    #[arg(long, env = "TAILRACE_DRAIN", value_name = "TOPIC", value_delimiter = ',')]
    drain: Vec<String>,
    /// Stops with a message before it uses this much memory
    #[arg(long, env = "TAILRACE_MEMORY_LIMIT", value_name = "BYTES")]
    memory_limit: Option<u64>,
    /// The file that holds the bearer token for uploads
    #[arg(long, value_name = "FILE")]
    token: PathBuf,
    /// The port for uploads
    #[arg(long, default_value_t = 8080)]
    upload_port: u16,
    /// The port of /metrics, /healthz and /readyz
    #[arg(long, default_value_t = 9090)]
    metrics_port: u16,
}

pub fn main(args: Args) -> Result<()> {
    process::log("info");
    work(args).inspect_err(|error| {
        if std::path::Path::new(LAST_WORDS).exists() {
            let _ = std::fs::write(LAST_WORDS, format!("{error:#}"));
        }
    })
}

fn work(mut args: Args) -> Result<()> {
    let (plan, runtime) = (StagePlan::from_json(&load::read_text(&args.plan)?)?, process::runtime()?);
    let log = KafkaLog::new(Arc::new(Admin::new(&Settings { bootstrap_servers: args.kafka })?));
    args.drain.retain(|topic| !topic.is_empty());
    let options =
        Options { member: args.member, drain: args.drain, memory_limit: args.memory_limit, ..Options::default() };
    let cx = Context::new(Arc::new(log), runtime.handle().clone(), options)?;
    process::stop_on_signal(&runtime, cx.stop.clone())?;
    process::serve_probes(&cx, process::listen_in_pod(args.metrics_port)?)?;
    let listener = plan.takes_uploads().then(|| process::listen_in_pod(args.upload_port)).transpose()?;
    let uploads = listener.map(|listener| Uploads { listener, token: args.token, spool: std::env::temp_dir() });
    tracing::info!(pipeline = plan.pipeline, stage = plan.stage, "starting");
    Ok(run_stages(&cx, vec![(&plan, uploads)])?)
}
