//! `tailrace run`: the same plans and steps as in a cluster, in one process.

mod args;
mod broker;
mod folder;
mod lake;
mod memory;
mod output;
mod rerun;

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, bail};
use tailrace_api::Pipeline;
use tailrace_connectors::Builtin;
use tailrace_engine::plan::PipelinePlan;
use tailrace_engine::planner::Replacement;
use tailrace_project::load::{self, Project};
use tailrace_runtime::{Archiver, Context, Options, run_all};

use crate::error::misuse;
use crate::{keys, place, process};
pub use args::Args;
use broker::Broker;
use lake::Lake;
use output::Output;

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
    broker.iter().try_for_each(|broker| broker.plan_as_edits(&mut project))?;
    let mut plans = project.plan(catalog.clone())?;
    let zones = lake.as_ref().map_or(Ok(Vec::new()), |lake| runtime.block_on(lake.zones(&catalog, &plans)))?;
    let options = options(args, lake.as_ref(), &plans)?;
    lake.iter().try_for_each(|lake| runtime.block_on(lake.check_keys(&options.keys)))?;
    let (mut cx, folder) = match broker {
        Some(broker) => (broker.prepare(&plans, &zones, &runtime, options)?, Some(broker.folder)),
        None => {
            let stored = lake.as_ref().map(|lake| lake.stored(&args.namespace)).unwrap_or_default();
            let log = memory::log(&mut plans, &project, &zones, &stored)?;
            let cx = Context::in_memory(log, Builtin::all(), runtime.handle().clone(), options)?;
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
    let archiver = |plan| Some(Archiver { plan, store: lake.as_ref()?.store.within(&plan.zone), server: None });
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
        false => tailrace_project::keys::derived(&keys::random()?, plans),
    };
    let memory_limit = args.memory_limit.map(|mebibytes| u64::from(mebibytes) << 20);
    let (lake, cores) = (lake.map(|lake| Arc::new(lake.store.clone()) as _), args.cores.map(usize::from));
    Ok(Options { memory_limit, lake, keys, cores, ..Options::default() })
}

/// The last stage of the last pipeline whose datasets no other reads.
fn last_stage(project: &Project) -> Option<String> {
    let is_read = |writer: &&Pipeline| {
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
