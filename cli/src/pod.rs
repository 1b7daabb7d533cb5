//! What the commands that run in a stage's or an archiver's pod share.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use tailrace_connectors::Builtin;
use tailrace_kafka::Admin;
use tailrace_project::load;
use tailrace_runtime::{Context, Options};

use crate::process;

/// Kubernetes shows what a container leaves here as the reason for its end.
const LAST_WORDS: &str = "/dev/termination-log";

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// The plan
    #[arg(long, value_name = "FILE")]
    plan: PathBuf,
    /// Kafka's bootstrap servers
    #[arg(long, env = "TAILRACE_KAFKA", value_name = "HOST:PORT")]
    kafka: String,
    /// This pod's name in its consumer groups
    #[arg(long, env = "TAILRACE_MEMBER")]
    member: String,
    /// Stops with a message before it uses this much memory
    #[arg(long, env = "TAILRACE_MEMORY_LIMIT", value_name = "BYTES")]
    memory_limit: Option<u64>,
    /// The port of /metrics, /healthz and /readyz
    #[arg(long, default_value_t = tailrace_operator::METRICS_PORT)]
    metrics_port: u16,
    #[command(flatten)]
    client: crate::kafka::Args,
}

impl Args {
    /// Gives `work` the plan's text, and a context whose probes and signals are in place.
    pub fn run(
        &self,
        options: impl FnOnce() -> Result<Options>,
        work: impl FnOnce(&str, &Context) -> Result<()>,
    ) -> Result<()> {
        process::log_in_pod();
        let attempt = || {
            let (plan, runtime) = (load::read_text(&self.plan)?, process::runtime()?);
            let admin = Arc::new(Admin::new(&self.client.settings(&self.kafka))?);
            let options = Options { member: self.member.clone(), memory_limit: self.memory_limit, ..options()? };
            let cx = Context::on_kafka(admin, Builtin::all(), runtime.handle().clone(), options)?;
            process::stop_on_signal(&runtime, cx.stop.clone())?;
            process::serve_probes(&cx, process::listen_in_pod(self.metrics_port)?)?;
            work(&plan, &cx)
        };
        attempt().inspect_err(|error| {
            if std::path::Path::new(LAST_WORDS).exists() {
                let _ = std::fs::write(LAST_WORDS, format!("{error:#}"));
            }
        })
    }
}
