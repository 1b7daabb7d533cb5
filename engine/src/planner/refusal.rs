//! Refuses the edits after which what a pipeline has written would not be its definition applied to its whole input.

use std::collections::BTreeSet;

use tailrace_api::{DatasetName, PipelineSpec};

use super::derivation::Derivation;
use super::{Catalog, Dataset};
use crate::names::{dataset_topic, without_generation};
use crate::plan::{Changes, Input, Op, OutputKind, StagePlan, Start, Stateful, Target, state_conflict};

/// The ways out of an edit that would write rows a second time.
pub const REPEATS: &str = "replace them with spec.replay, write elsewhere, start a Kafka source later with startFrom, or set \
    spec.allowRepeats to keep them";

/// Where a stage itself leaves rows for good: topics and sinks, each with whether later rows replace earlier ones there.
fn own_targets(stage: &StagePlan) -> impl Iterator<Item = (String, bool)> {
    stage.segments.iter().flat_map(|segment| &segment.steps).filter_map(|step| {
        let Op::Write(output) = &step.op else { return None };
        let name =
            match stage.delivery.as_ref().filter(|_| output.kind == OutputKind::Delivery).map(|sink| &sink.target) {
                None => output.topic.clone(),
                Some(Target::Log) => return None,
                Some(Target::File { path, .. }) => format!("the file {path}"),
                Some(Target::Webhook(_)) => "its webhook".into(),
                Some(Target::Postgres(table) | Target::Mysql(table) | Target::Cassandra(table)) => {
                    format!("the table {}", table.sink.table)
                }
            };
        Some((name, output.changes != Changes::None))
    })
}

/// The stage, and those to which its rows go on through internal topics.
fn downstream<'a>(plans: &'a [StagePlan], stage: &'a StagePlan) -> Vec<&'a StagePlan> {
    let (mut found, mut next) = (vec![stage], 0);
    while let Some(&from) = found.get(next) {
        let sent: Vec<&str> = from.segments.iter().flat_map(|segment| segment.outputs()).collect();
        let is_fed = |to: &&StagePlan| {
            to.segments
                .iter()
                .any(|segment| matches!(&segment.input, Input::Link { topic, .. } if sent.contains(&&**topic)))
        };
        let new: Vec<_> =
            plans.iter().filter(is_fed).filter(|to| found.iter().all(|known| known.stage != to.stage)).collect();
        found.extend(new);
        next += 1;
    }
    found
}

/// The topics and sinks that a stage's rows reach.
pub fn targets(plans: &[StagePlan], stage: &StagePlan) -> BTreeSet<String> {
    downstream(plans, stage).into_iter().flat_map(own_targets).map(|(name, _)| name).collect()
}

/// Why a stage of the `new` plans cannot follow those that are `running`.
pub fn refusal(spec: &PipelineSpec, running: &[StagePlan], new: &[StagePlan], stage: &StagePlan) -> Option<String> {
    let old = running.iter().find(|old| old.stage == stage.stage);
    let repeated = || match old {
        None => renamed(running, new, stage),
        Some(old) => replayed(old, stage),
    };
    old.and_then(|old| state_conflict(old, stage).or_else(|| rederived(running, old, new, stage)))
        .or_else(|| joins_late(running, new, stage))
        .or_else(|| repeated().filter(|_| !spec.allow_repeats))
}

fn renamed(running: &[StagePlan], new: &[StagePlan], stage: &StagePlan) -> Option<String> {
    let source = |plan: &StagePlan| match plan.segments[0].input.clone() {
        Input::Topic { name, start: Start::Earliest, .. } => {
            Input::Topic { name, start: Start::Earliest, history: None }
        }
        other => other,
    };
    let is_gone = |old: &&StagePlan| new.iter().all(|other| other.stage != old.stage);
    let mut former = running.iter().filter(is_gone).filter(|old| source(old) == source(stage));
    let written = targets(new, stage);
    (source(stage).is_read_again() && !stage.compares()).then_some(())?;
    former.find_map(|old| {
        let target = targets(running, old).intersection(&written).next()?.clone();
        Some(format!(
            "it would read its source again, and {target} has those rows from stage {:?}; undo the renaming, {REPEATS}",
            old.stage
        ))
    })
}

/// A database is asked itself, since it can be emptied.
fn replayed(old: &StagePlan, stage: &StagePlan) -> Option<String> {
    let is_cassandra = matches!(stage.delivery.as_ref().map(|sink| &sink.target), Some(Target::Cassandra(_)));
    let is_kept = |(name, keyed): &(String, bool)| match stage.delivery {
        _ if name.starts_with("tailrace.") => false,
        None => *keyed,
        Some(_) => is_cassandra,
    };
    let mut kept = own_targets(stage).filter(is_kept).filter(|_| stage.generation > old.generation);
    let (target, _) = kept.find(|(name, _)| own_targets(old).any(|(other, _)| other == *name))?;
    Some(format!(
        "a replay would leave the keys in {target} that it no longer gives; write to a new one, or set spec.allowRepeats to keep them"
    ))
}

fn rederived(running: &[StagePlan], old: &StagePlan, new: &[StagePlan], stage: &StagePlan) -> Option<String> {
    let change =
        Derivation::of(old).difference(&Derivation::of(stage)).filter(|_| old.generation == stage.generation)?;
    let keyed = |plans, stage| -> BTreeSet<String> {
        downstream(plans, stage)
            .into_iter()
            .flat_map(own_targets)
            .filter(|(_, keyed)| *keyed)
            .map(|(name, _)| name)
            .collect()
    };
    let target = keyed(running, old).intersection(&keyed(new, stage)).next()?.clone();
    Some(format!(
        "{change} on a keyed stream, and {target} would keep the rows that it gave before; undo the edit, compute them \
         again with spec.replay, or write to another dataset or sink from a new stage"
    ))
}

/// A stage's rows are not kept once they are read, so a new reader gets only those that are yet to come. That is no whole
/// side of a join, and no whole keyed stream.
fn joins_late(running: &[StagePlan], new: &[StagePlan], stage: &StagePlan) -> Option<String> {
    let earlier =
        |plan: &StagePlan| running.iter().find(|old| (&old.stage, old.generation) == (&plan.stage, plan.generation));
    let mut under_way = new.iter().filter(|from| earlier(from).is_some());
    let from = under_way.find(|from| downstream(new, from).iter().any(|to| to.stage == stage.stage))?;
    let joins = |plan: &StagePlan| -> Vec<String> {
        let states = plan.segments.iter().flat_map(|segment| segment.states());
        states.filter(|state| matches!(state.operator, Stateful::Join(_))).map(|state| state.name.clone()).collect()
    };
    let known = earlier(stage).map(joins).unwrap_or_default();
    let is_keyed = stage.keyed_source && matches!(stage.segments[0].input, Input::Link { .. });
    let what = match joins(stage).into_iter().find(|name| !known.contains(name)) {
        Some(name) => format!("the new join {name:?}"),
        None if is_keyed && earlier(stage).is_none() => "this new reader of a keyed stream".into(),
        None => return None,
    };
    Some(format!(
        "{what} would never see the rows that stage {:?} has passed on so far; add it together with spec.replay, or in \
         a new pipeline",
        from.stage
    ))
}

/// Whether a dataset's topic is yet to be made, and takes the place of one that exists.
pub(super) fn is_replaced(topic: &str, existing: &BTreeSet<String>) -> bool {
    topic.starts_with("tailrace.")
        && !existing.contains(topic)
        && existing.iter().any(|other| without_generation(other) == without_generation(topic))
}

/// Why a replay from a source that has lost its start is refused.
pub(super) fn cut_replay(source: &str) -> String {
    format!(
        "{source} no longer has its first records, so a replay would replace whole tables with a part of their rows; \
         write to a new dataset, or set replay.from to the time before which rows may go"
    )
}

/// The same, where the source is a table whose rows expire.
pub(super) fn expired_replay(catalog: &Catalog, plans: &[StagePlan], stage: &StagePlan) -> Option<String> {
    let topic =
        |(name, known): (&DatasetName, &Dataset)| dataset_topic(&catalog.namespace, name, known.content.generation);
    let source = stage.segments.iter().find_map(|segment| match &segment.input {
        Input::Topic { history: Some(history), start: Start::Earliest, .. } => Some(history),
        _ => None,
    })?;
    let is_current = catalog.datasets.get(&source.dataset)?.content.generation == source.generation;
    (is_current && catalog.expired.contains(&source.dataset)).then_some(())?;
    let existing = catalog.datasets.iter().map(topic).collect();
    targets(plans, stage)
        .iter()
        .any(|topic| is_replaced(topic, &existing))
        .then(|| cut_replay(&source.dataset.to_string()))
}
