//! `tailrace validate`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};
use tailrace_project::load::Project;

use crate::error::misuse;
use crate::table::Form;

#[derive(clap::Args)]
pub struct Args {
    /// Manifests: files, folders, or - for standard input
    #[arg(short = 'f', long = "filename", value_name = "PATH", required = true, num_args = 1..)]
    paths: Vec<PathBuf>,
    /// With json, it prints one object, also for wrong manifests
    #[arg(short, long, value_name = "FORM", default_value = "text")]
    output: Form,
}

pub fn main(args: &Args) -> Result<()> {
    let (checked, mut out) = (check(args), std::io::stdout().lock());
    if args.output == Form::Json {
        let errors = checked.as_ref().err().map(|error| format!("{error:#}")).unwrap_or_default();
        let (zones, stages) = checked.as_ref().cloned().unwrap_or_default();
        writeln!(out, "{:#}", json!({"errors": errors.lines().collect::<Vec<_>>(), "zones": zones, "stages": stages}))?;
        return checked.map(drop);
    }
    let ((zones, stages), text) = (checked?, |value: &Value| value.as_str().unwrap_or_default().to_owned());
    for zone in zones {
        writeln!(out, "zone {}: {}", text(&zone["name"]), text(&zone["tier"]))?;
    }
    for stage in stages {
        writeln!(out, "stage {}/{}: {}", text(&stage["pipeline"]), text(&stage["name"]), text(&stage["output"]))?;
    }
    Ok(())
}

/// Gives the zones and the stages.
fn check(args: &Args) -> Result<(Vec<Value>, Vec<Value>)> {
    let project = Project::load(&args.paths)?;
    if project.manifests.pipelines.is_empty() && project.manifests.zones.is_empty() {
        return misuse("the manifests hold no Pipeline and no Zone");
    }
    let plans = project.plan(project.catalog("default"))?;
    let zones = project.manifests.zones.iter().map(|zone| &zone.resource);
    let stages = plans.iter().flat_map(|plan| &plan.stages);
    Ok((
        zones.map(|zone| json!({"name": zone.metadata.name, "tier": zone.spec.tier})).collect(),
        stages.map(|stage| json!({"pipeline": stage.pipeline, "name": stage.stage, "output": stage.output})).collect(),
    ))
}
