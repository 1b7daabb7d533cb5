//! `tailrace validate`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;

use crate::load::Project;
use crate::misuse;

#[derive(clap::Args)]
pub struct Args {
    /// Manifests: files, folders, or - for standard input
    #[arg(short = 'f', long = "filename", value_name = "PATH", required = true, num_args = 1..)]
    paths: Vec<PathBuf>,
}

pub fn main(args: &Args) -> Result<()> {
    let project = Project::load(&args.paths)?;
    if project.manifests.pipelines.is_empty() && project.manifests.zones.is_empty() {
        return misuse("the manifests hold no Pipeline and no Zone");
    }
    let (plans, mut out) = (project.plan(project.catalog("default"))?, std::io::stdout().lock());
    for zone in project.manifests.zones.iter().map(|zone| &zone.resource) {
        writeln!(out, "zone {}: {}", zone.metadata.name.as_deref().unwrap_or_default(), zone.spec.tier)?;
    }
    for stage in plans.iter().flat_map(|plan| &plan.stages) {
        writeln!(out, "stage {}/{}: {}", stage.pipeline, stage.stage, stage.output)?;
    }
    Ok(())
}
