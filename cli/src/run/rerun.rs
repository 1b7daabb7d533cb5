//! Refuses a run without a broker that would leave wrong rows in the tables of earlier runs, whose state and positions
//! it does not have.

use std::collections::BTreeMap;

use anyhow::Result;
use tailrace_engine::plan::{Input, Op, PipelinePlan, StagePlan, Stateful};
use tailrace_engine::planner::{Overrides, targets};
use tailrace_project::load::Project;

use super::lake::Stored;
use crate::error::misuse;

const REPLAY: &str =
    "spec.replay empties the pipeline's tables outside Raw and computes them anew, so give it every input again";

/// A table that is computed again from history gets only a warning, and so does a pipeline with `allowRepeats`.
pub fn check(project: &Project, plans: &[PipelinePlan], stored: &Stored) -> Result<()> {
    for ((pipeline, overrides), plan) in project.pipelines().zip(&project.overrides).zip(plans) {
        let topics = needing_state(plan, stored).into_iter().chain(needing_positions(plan, overrides, stored));
        let tables = topics.filter_map(|topic| stored.get_key_value(&topic)).filter(|(_, (_, state))| state.rows > 0);
        let tables: BTreeMap<&str, String> = tables.map(|(topic, (name, _))| (&**topic, name.to_string())).collect();
        if tables.is_empty() {
            continue;
        }
        let why = format!(
            "without --kafka a run has no state of earlier ones, so rows may be stale, partial or doubled in {}; {REPLAY}",
            Vec::from_iter(tables.values().cloned()).join(", ")
        );
        if !pipeline.spec.allow_repeats && !tables.keys().all(|topic| is_rebuilt(plan, stored, topic)) {
            return misuse(format!("pipeline {:?}: {why}; or use another lake, or set spec.allowRepeats", plan.name));
        }
        eprintln!("warning: {why}");
    }
    Ok(())
}

/// Whether all that leads to a table is read from history, and the results replace their earlier rows.
fn is_rebuilt(plan: &PipelinePlan, stored: &Stored, topic: &str) -> bool {
    let feeding = plan.stages.iter().filter(|stage| targets(&plan.stages, stage).contains(topic));
    let mut inputs = feeding.map(|stage| &stage.segments[0].input);
    is_keyed(stored, topic) && inputs.all(|input| matches!(input, Input::Link { .. }) || input.history().is_some())
}

/// The topics of the tables that depend on more than what a source gives in this run.
fn needing_state(plan: &PipelinePlan, stored: &Stored) -> Vec<String> {
    let mut topics = Vec::new();
    for segment in plan.stages.iter().flat_map(|stage| &stage.segments) {
        let (is_source, mut remembers) = (segment.input.topic().is_none(), segment.input.history().is_some());
        for step in &segment.steps {
            match &step.op {
                Op::State(state) => remembers |= !(is_source && matches!(state.operator, Stateful::Upsert { .. })),
                Op::Write(output) if remembers || (!is_source && is_keyed(stored, &output.topic)) => {
                    topics.push(output.topic.clone());
                }
                _ => {}
            }
        }
    }
    topics
}

/// The topics of the append-only tables that would get their source's files again. What `--input` names is added, as an
/// upload is.
fn needing_positions(plan: &PipelinePlan, overrides: &Overrides, stored: &Stored) -> Vec<String> {
    let reads_again = |stage: &&StagePlan| {
        let is_own = stage.is_driver() && !overrides.sources.contains_key(&stage.stage);
        let input = &stage.segments[0].input;
        is_own && input.is_read_again() && *input != Input::Files(Vec::new())
    };
    let topics = plan.stages.iter().filter(reads_again).flat_map(|stage| targets(&plan.stages, stage));
    topics.filter(|topic| plan.filled.contains_key(topic) && !is_keyed(stored, topic)).collect()
}

pub fn is_keyed(stored: &Stored, topic: &str) -> bool {
    stored.get(topic).is_some_and(|(_, state)| !state.content.key.is_empty())
}
