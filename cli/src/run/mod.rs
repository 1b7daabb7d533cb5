//! `tailrace run`: the same plans and steps as in a cluster, in one process.

mod broker;
mod lake;
mod output;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, bail};
use tailrace_engine::plan::{Input, PipelinePlan, Replacement, TopicKind};
use tailrace_worker::log::{MemoryLog, Stress};
use tailrace_worker::{Context, Options, run_stages};

use crate::load::{self, Project};
use crate::{misuse, process};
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
    /// Writes dead letters to this file, a JSON line each
    #[arg(long, value_name = "FILE")]
    dead_letters: Option<PathBuf>,
    /// The folder where a run with --kafka keeps its name, its last plans and its token for uploads
    #[arg(long, value_name = "DIR", default_value = ".tailrace")]
    lake: PathBuf,
    /// Uses this broker as the pods would: runs until it is stopped, and resumes from its last commit
    #[arg(long, value_name = "HOST:PORT")]
    kafka: Option<String>,
    /// The namespace in the names of topics and groups
    #[arg(short, long, default_value = "default", value_parser = namespace)]
    namespace: String,
    /// Where the first stage that takes uploads listens; each further one takes the next port
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080", requires = "kafka")]
    listen: SocketAddr,
    /// Serves /metrics, /healthz and /readyz there
    #[arg(long, value_name = "ADDRESS")]
    metrics: Option<SocketAddr>,
    /// Stops with a message before the process uses this much memory
    #[arg(long, value_name = "MIB")]
    memory_limit: Option<u32>,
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
    let (plans, runtime) = (project.plan(&args.namespace)?, process::runtime()?);
    let options =
        Options { memory_limit: args.memory_limit.map(|mebibytes| u64::from(mebibytes) << 20), ..Options::default() };
    let (mut cx, lake) = match &args.kafka {
        Some(servers) => {
            broker::prepare(servers, args, &plans, &runtime, options).map(|(cx, lake)| (cx, Some(lake)))?
        }
        None => {
            check_fed(&plans)?;
            let cx =
                Context::new(Arc::new(MemoryLog::new(&plans, Stress::default())), runtime.handle().clone(), options)?;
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
    let drives = lake.as_ref().is_none_or(|lake| lake.drives);
    for stage in plans.iter().flat_map(|plan| &plan.stages).filter(|stage| drives || !stage.is_driver()) {
        let uploads = lake.as_ref().filter(|_| stage.takes_uploads()).map(|lake| lake.uploads(stage, &mut address));
        stages.push((stage, uploads.transpose()?));
    }
    run_stages(&cx, stages)?;
    output.finish(&plans, &cx.metrics, began.elapsed())?;
    if cx.stop.is_set() && args.kafka.is_none() {
        bail!("interrupted before the end of the input");
    }
    Ok(())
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
        if !path.contains(['*', '?', '[']) && !std::path::Path::new(path).exists() {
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

/// Without a broker, a topic has records only if one of the pipelines writes it.
fn check_fed(plans: &[PipelinePlan]) -> Result<()> {
    let written = |name: &str| {
        plans.iter().flat_map(|plan| &plan.topics).any(|t| t.name == name && t.kind != TopicKind::DeadLetters)
    };
    let stages = || plans.iter().flat_map(|plan| &plan.stages);
    for stage in stages() {
        let tables = stage.segments.iter().flat_map(|segment| &segment.tables).map(|table| (&table.name, &table.input));
        for (name, input) in [(&stage.stage, &stage.segments[0].input)].into_iter().chain(tables) {
            if let Some(topic) = input.topic().filter(|topic| !written(topic)) {
                return misuse(format!(
                    "{name:?} reads the topic {topic}; give it --input {name}=FILE, or use --kafka HOST:PORT"
                ));
            }
        }
    }
    let drivers = || stages().filter(|stage| stage.is_driver());
    let unfed: Vec<_> =
        drivers().filter(|stage| stage.segments[0].input == Input::Files(Vec::new())).map(|s| &s.stage).collect();
    match unfed.first() {
        Some(name) if unfed.len() == drivers().count() => {
            misuse(format!("stage {name:?} takes uploads; give it --input {name}=FILE"))
        }
        _ if drivers().count() == 0 => misuse("the stages read only each other's topics; give one --input NAME=FILE"),
        _ => {
            unfed.iter().for_each(|name| eprintln!("note: stage {name:?} takes uploads and has no --input"));
            Ok(())
        }
    }
}
