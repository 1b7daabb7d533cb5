//! `tailrace run`: the same plans and steps as in a cluster, in one process.

mod broker;
mod folder;
mod lake;
mod memory;
mod output;
mod rerun;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, bail};
use tailrace_engine::plan::{PipelinePlan, Replacement};
use tailrace_worker::{Archiver, Context, Options, run_all};

use crate::load::{self, Project};
use crate::{keys, misuse, place, process};
use broker::Broker;
use lake::Lake;
use output::Output;
pub use output::{FinalRows, describe};

#[derive(clap::Args)]
pub struct Args {
    /// Manifests: files, folders, or - for standard input
    #[arg(short = 'f', long = "filename", value_name = "PATH", required = true, num_args = 1..)]
    paths: Vec<PathBuf>,
    /// Reads a file, folder or glob in place of a stage's or table's source; repeat it for more, which are read in order
    #[arg(long, value_name = "NAME=FILE")]
    input: Vec<String>,
    /// The stage or dataset whose rows are printed [default: the last stage, and with --kafka none]
    #[arg(long, value_name = "NAME")]
    print: Option<String>,
    /// [default: a table on a terminal, and JSON lines elsewhere]
    #[arg(short, long, value_name = "FORM")]
    output: Option<crate::table::Form>,
    /// Writes dead letters to this file, a JSON line each
    #[arg(long, value_name = "FILE")]
    dead_letters: Option<PathBuf>,
    /// Keeps datasets as Delta tables in this folder or s3:// URL, and reads their history from there
    #[arg(long, value_name = "DIR")]
    lake: Option<String>,
    /// The folder of the zones' keys for protected data, where missing ones are made [default: _run/keys in the lake]
    #[arg(long, value_name = "DIR")]
    keys: Option<PathBuf>,
    /// Uses this broker as the pods would: runs until it is stopped, and resumes from its last commit
    #[arg(long, value_name = "HOST:PORT")]
    kafka: Option<String>,
    /// The namespace in the names of topics and groups
    #[arg(short, long, default_value = "default", value_parser = namespace)]
    namespace: String,
    /// Where the first stage that takes uploads or lines listens; each further one takes the next port
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080", requires = "kafka")]
    listen: SocketAddr,
    /// Serves /metrics, /healthz and /readyz there
    #[arg(long, value_name = "ADDRESS")]
    metrics: Option<SocketAddr>,
    /// Stops with a message before the process uses this much memory
    #[arg(long, value_name = "MIB")]
    memory_limit: Option<u32>,
    /// How many cores share the work on one batch [default: all that it may use, up to 8]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u8).range(1..))]
    cores: Option<u8>,
    #[command(flatten)]
    client: crate::kafka::Args,
}

fn namespace(text: &str) -> Result<String, &'static str> {
    let plain = !text.is_empty()
        && text.len() < 64
        && text.bytes().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == b'-');
    if plain { Ok(text.into()) } else { Err("expected lower-case letters, digits and hyphens") }
}

pub fn main(args: &Args) -> Result<()> {
    process::log(if args.kafka.is_some() { "info" } else { "warn" });
    let mut project = Project::load(&args.paths)?;
    let Some(last) = last_stage(&project) else { return misuse("the manifests hold no Pipeline") };
    replace_sources(&mut project, args)?;
    let printed = args.print.as_ref().or(args.kafka.is_none().then_some(&last));
    printed.map(|name| project.print(name)).transpose()?;
    if args.kafka.is_none() {
        project.close_off();
    }
    let (mut catalog, runtime) = (project.catalog(&args.namespace), process::runtime()?);
    let lake = args.lake.as_ref().map(|location| runtime.block_on(Lake::open(location))).transpose()?;
    lake.iter().for_each(|lake| lake.describe(&mut catalog));
    let broker = args.kafka.as_ref().map(|servers| Broker::open(servers, args)).transpose()?;
    broker.iter().try_for_each(|broker| broker.recall(&mut project))?;
    let mut plans = project.plan(catalog.clone())?;
    let zones = lake.as_ref().map_or(Ok(Vec::new()), |lake| runtime.block_on(lake.zones(&catalog, &plans)))?;
    let options = options(args, lake.as_ref(), &plans)?;
    lake.iter().try_for_each(|lake| runtime.block_on(lake.check_keys(&options.keys)))?;
    let (mut cx, folder) = match broker {
        Some(broker) => (broker.prepare(&plans, &zones, &runtime, options)?, Some(broker.folder)),
        None => {
            let stored = lake.as_ref().map(|lake| lake.stored(&args.namespace)).unwrap_or_default();
            let log = memory::log(&mut plans, &project, &zones, &stored)?;
            let cx = Context::new(Arc::new(log), runtime.handle().clone(), options)?;
            process::stop_on_signal(&runtime, cx.stop.clone())?;
            (cx, None)
        }
    };
    let output = Arc::new(Output::new(args, &plans, cx.stop.clone())?);
    cx.observer = Some(output.clone());
    if let Some(address) = args.metrics {
        process::serve_probes(&cx, process::listen(address)?)?;
    }
    let (mut stages, mut address, began) = (Vec::new(), args.listen, Instant::now());
    let drives = folder.as_ref().is_none_or(|folder| folder.drives);
    for stage in plans.iter().flat_map(|plan| &plan.stages).filter(|stage| drives || !stage.is_driver()) {
        let uploads = folder.as_ref().filter(|_| stage.listens()).map(|folder| folder.uploads(stage, &mut address));
        stages.push((stage, uploads.transpose()?));
    }
    let archiver = |plan| Some(Archiver { plan, store: lake.as_ref()?.store.within(&plan.zone), door: None });
    run_all(&cx, stages, &zones.iter().filter_map(archiver).collect::<Vec<_>>())?;
    output.finish(&plans, &cx.metrics, began.elapsed())?;
    if cx.stop.is_set() && args.kafka.is_none() {
        bail!("interrupted before the end of the input");
    }
    Ok(())
}

fn options(args: &Args, lake: Option<&Lake>, plans: &[PipelinePlan]) -> Result<Options> {
    let keys = match args.keys.is_some() || args.kafka.is_some() || lake.is_some() {
        true => keys::kept(&place::key_folder(args.keys.as_deref(), args.lake.as_deref()), plans)?,
        false => keys::derived(&keys::random()?, plans),
    };
    let memory_limit = args.memory_limit.map(|mebibytes| u64::from(mebibytes) << 20);
    let (lake, cores) = (lake.map(|lake| Arc::new(lake.store.clone()) as _), args.cores.map(usize::from));
    Ok(Options { memory_limit, lake, keys, cores, ..Options::default() })
}

/// The last stage of the last pipeline whose datasets no other reads.
fn last_stage(project: &Project) -> Option<String> {
    let is_read = |writer: &&tailrace_api::Pipeline| {
        project
            .pipelines()
            .any(|other| !std::ptr::eq(other, *writer) && !other.spec.reads().is_disjoint(&writer.spec.writes()))
    };
    let pipeline = project.pipelines().rfind(|pipeline| !is_read(pipeline)).or(project.pipelines().last())?;
    Some(format!("{}/{}", load::name(pipeline), pipeline.spec.stages.last()?.name))
}

fn replace_sources(project: &mut Project, args: &Args) -> Result<()> {
    for input in &args.input {
        let Some((name, path)) = input.split_once('=') else {
            return misuse(format!("--input takes NAME=FILE, not {input:?}"));
        };
        if !path.starts_with("s3://") && !path.contains(['*', '?', '[']) && !std::path::Path::new(path).exists() {
            return misuse(format!("--input {name}: there is no file or folder {path}"));
        }
        let (pipeline, name) = project.source(name)?;
        if let Replacement::Files(paths) =
            project.overrides[pipeline].sources.entry(name).or_insert(Replacement::Files(Vec::new()))
        {
            paths.push(path.into());
        }
    }
    Ok(())
}
