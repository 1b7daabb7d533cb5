//! `tailrace archiver`.

use std::path::PathBuf;

use anyhow::Result;
use tailrace_engine::names::ARCHIVER;
use tailrace_engine::plan::{self, ZonePlan};
use tailrace_lake::FileServer;
use tailrace_runtime::{Archiver, Options, run_all};

use crate::cluster::PORT;
use crate::{place, pod, process};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pod: pod::Args,
    /// The zone's folder or s3:// URL
    #[arg(long, value_name = "DIR")]
    storage: String,
    /// The folder that holds the bearer tokens `reader` and `writer`
    #[arg(long, value_name = "DIR")]
    tokens: PathBuf,
    /// The port on which it serves the zone's files
    #[arg(long, default_value_t = PORT)]
    port: u16,
}

pub fn main(args: &Args) -> Result<()> {
    args.pod.run(
        || Ok(Options::default()),
        |plan, cx| {
            let (plan, store): (ZonePlan, _) = (plan::read(plan)?, place::create(&args.storage)?);
            let (server, listener) =
                (FileServer::new(store.clone(), args.tokens.clone()), process::listen_in_pod(args.port)?);
            let listener = cx.runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
            cx.runtime.spawn(server.clone().serve(listener));
            cx.metrics.belong_to("zone", &plan.zone, ARCHIVER);
            tracing::info!(zone = plan.zone, "starting");
            Ok(run_all(cx, Vec::new(), &[Archiver { plan: &plan, store, server: Some(server) }])?)
        },
    )
}
