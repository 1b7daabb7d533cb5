//! Prepares a run without a broker. Nothing but the lake is left of earlier runs.

use anyhow::Result;
use tailrace_api::TopicKind;
use tailrace_engine::plan::{Input, Op, OutputKind, PipelinePlan, Segment, StatePlan, Stateful, ZonePlan};
use tailrace_engine::planner::Overrides;
use tailrace_log::{MemoryLog, Stress};
use tailrace_project::load::Project;

use super::lake::Stored;
use super::rerun;
use crate::error::misuse;

pub fn log(plans: &mut [PipelinePlan], project: &Project, zones: &[ZonePlan], stored: &Stored) -> Result<MemoryLog> {
    leave_out_repeats(plans, &project.overrides, stored);
    let drivers = plans.iter_mut().flat_map(|plan| &mut plan.stages).filter(|stage| stage.is_driver());
    drivers.filter(|_| !stored.is_empty()).for_each(|stage| resume(&mut stage.segments[0]));
    check_fed(plans, stored)?;
    rerun::check(project, plans, stored)?;
    let log = MemoryLog::new(plans, Stress::default());
    zones.iter().for_each(|zone| log.attend(zone));
    let inputs = plans.iter().flat_map(|plan| &plan.stages).flat_map(|stage| stage.all_inputs());
    for (topic, (_, state)) in
        inputs.filter(|input| input.history().is_some()).filter_map(|input| stored.get_key_value(input.topic()?))
    {
        log.widen(topic, state.width());
    }
    Ok(log)
}

/// The topics of the datasets that a segment's rows are next written to.
fn fills<'a>(segment: &'a Segment, all: &'a [Segment]) -> Vec<&'a String> {
    let reached = segment.steps.iter().flat_map(|step| match &step.op {
        Op::Write(output) if output.kind == OutputKind::Dataset => vec![&output.topic],
        Op::Send(link) => all
            .iter()
            .filter(|next| next.input.topic() == Some(&link.topic))
            .flat_map(|next| fills(next, all))
            .collect(),
        _ => Vec::new(),
    });
    reached.collect()
}

/// Of a dataset that this run adds to, a stage has had the history in earlier runs. It gets that again only where no row
/// is doubled by it: if its input is keyed, or each of its tables is keyed, new or replaced. A stage that is replayed
/// from its raw records has had its source too.
fn leave_out_repeats(plans: &mut [PipelinePlan], overrides: &[Overrides], stored: &Stored) {
    let all: Vec<Segment> =
        plans.iter().flat_map(|plan| &plan.stages).flat_map(|stage| stage.segments.clone()).collect();
    let is_keyed = |topic: &String| rerun::is_keyed(stored, topic);
    for (plan, overrides) in plans.iter_mut().zip(overrides) {
        for stage in &mut plan.stages {
            let mut replayed = false;
            for segment in &mut stage.segments {
                let filled = fills(segment, &all);
                let each =
                    |holds: &dyn Fn(&String) -> bool| !filled.is_empty() && filled.iter().all(|topic| holds(topic));
                let is_new = each(&|topic| !stored.contains_key(topic));
                let harmless = each(&|topic| is_keyed(topic) || !stored.contains_key(topic));
                if let Input::Topic { name, history, .. } = &mut segment.input {
                    let grows = all.iter().flat_map(Segment::outputs).any(|output| output == name);
                    history.take_if(|_| grows && !harmless && !is_keyed(name));
                    replayed |= is_new && stored.contains_key(name);
                }
            }
            if stage.is_driver() && replayed && !overrides.sources.contains_key(&stage.stage) {
                stage.segments[0].input = Input::Files(Vec::new());
            }
        }
    }
}

/// Lets a source delete rows that an earlier run has stored, unless a later step would have to take them back.
fn resume(segment: &mut Segment) {
    let is_alone = segment.states().count() == 1 && segment.steps.iter().all(|step| !matches!(step.op, Op::Send(_)));
    for step in &mut segment.steps {
        if let Op::State(StatePlan { operator: Stateful::Upsert { resumed, .. }, .. }) = &mut step.op {
            *resumed = is_alone;
        }
    }
}

/// A topic has records only if one of the pipelines writes it, or the lake has its table.
fn check_fed(plans: &[PipelinePlan], stored: &Stored) -> Result<()> {
    let written = |name: &str| {
        plans.iter().flat_map(|plan| &plan.topics).any(|t| t.name == name && t.kind != TopicKind::DeadLetters)
    };
    let stages = || plans.iter().flat_map(|plan| &plan.stages);
    for stage in stages() {
        let tables = stage.segments.iter().flat_map(|segment| &segment.tables).map(|table| (&table.name, &table.input));
        for (name, input) in [(&stage.stage, &stage.segments[0].input)].into_iter().chain(tables) {
            if let Some(topic) = input.topic().filter(|topic| !written(topic)) {
                let lake = if input.history().is_some() { ", a --lake that has its table" } else { "" };
                return misuse(format!(
                    "{name:?} reads the topic {topic}; give it --input {name}=FILE{lake}, or use --kafka HOST:PORT"
                ));
            }
        }
    }
    let mut inputs = stages().flat_map(|stage| &stage.segments).map(|segment| &segment.input);
    if inputs.any(|input| input.history().and(input.topic()).is_some_and(|topic| stored.contains_key(topic))) {
        return Ok(());
    }
    let drivers = || stages().filter(|stage| stage.is_driver());
    let unfed: Vec<_> =
        drivers().filter(|stage| stage.segments[0].input == Input::Files(Vec::new())).map(|s| &s.stage).collect();
    match unfed.first() {
        Some(name) if unfed.len() == drivers().count() => {
            misuse(format!("stage {name:?} waits for others to send; give it --input {name}=FILE, or use --kafka"))
        }
        _ if drivers().count() == 0 => misuse("the stages read only each other's topics; give one --input NAME=FILE"),
        _ => {
            unfed
                .iter()
                .for_each(|name| eprintln!("note: stage {name:?} waits for others to send, and has no --input"));
            Ok(())
        }
    }
}
