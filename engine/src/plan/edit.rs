//! What stands between the plans that run and those of an edited spec.

use std::collections::BTreeSet;

use super::op::Fingerprint;
use super::{Input, Op, Segment, StagePlan, StatePlan};

impl StatePlan {
    /// Why this step cannot go on from state that was stored under another fingerprint.
    pub fn conflict(&self, stored: &Fingerprint) -> Option<String> {
        let (aspect, now) = self.fingerprint.iter().find(|(aspect, now)| stored.get(*aspect) != Some(now))?;
        let was = stored.get(aspect).map_or("absent", String::as_str);
        let (whose, way_out) = match self.name.starts_with('_') {
            true => ("the state of its keyed source".into(), "or write to another dataset or sink from a new stage"),
            false => (format!("the state of step {:?}", self.name), "or rename the step to start it without state"),
        };
        Some(format!(
            "{whose} cannot survive this edit: its {aspect} was `{was}` and would be `{now}`; \
             undo the edit, rebuild it with spec.replay, {way_out}"
        ))
    }
}

/// Why the state that a running stage holds does not fit its new plan.
pub fn state_conflict(running: &StagePlan, new: &StagePlan) -> Option<String> {
    let states = |plan: &StagePlan| plan.segments.iter().flat_map(|s| s.states()).cloned().collect::<Vec<_>>();
    let stored = states(running);
    let kept = |state: &StatePlan| stored.iter().find(|old| old.changelog == state.changelog);
    let own = |plan: &StagePlan| plan.sealing.as_ref().and_then(|sealing| sealing.zones.first().cloned());
    if let Some(zone) = own(running).filter(|zone| own(new).as_ref() != Some(zone))
        && states(new).iter().any(|state| kept(state).is_some())
    {
        return Some(format!(
            "its state is under the key of the zone {zone:?}, and would be under another or none; \
             undo the edit, or rebuild it with spec.replay"
        ));
    }
    states(new).iter().find_map(|state| state.conflict(&kept(state)?.fingerprint))
}

/// The internal topics that must be drained before the new plans start, each with its group: those that a stage which
/// stays no longer reads, and if such a stage loses a writer, all on the old and the new way to it. Writers come before
/// their readers, so topics found drained in this order stay drained.
pub fn retiring_topics<'a>(running: &'a [StagePlan], new: &[StagePlan]) -> Vec<(&'a str, &'a str)> {
    let kept: BTreeSet<(&str, &str)> = new.iter().flat_map(readings).collect();
    let stays = |old: &StagePlan| new.iter().any(|plan| (&plan.stage, plan.generation) == (&old.stage, old.generation));
    let is_rewired =
        |old: &&StagePlan| stays(old) && !writers(running, &old.stage).is_subset(&writers(new, &old.stage));
    let ways =
        running.iter().filter(is_rewired).flat_map(|old| [running, new].map(|plans| upstream(plans, &old.stage)));
    let ways: BTreeSet<&str> = ways.flatten().collect();
    let retiring = |old: &'a StagePlan| {
        let (is_passed, stays, kept) = (ways.contains(&*old.stage), stays(old), &kept);
        readings(old).filter(move |reading| is_passed || (stays && !kept.contains(reading)))
    };
    let mut waiting: Vec<_> = running.iter().flat_map(retiring).collect();
    let mut ordered = Vec::new();
    while let Some(next) = waiting.iter().position(|(topic, _)| !is_fed(running, &waiting, topic)) {
        ordered.push(waiting.remove(next));
    }
    ordered
}

/// The running stages that must stop before the new plans start, so that two plans never share an internal topic:
/// those whose topics change, and those that read or write a `retiring` one. Each comes with the topics to drain.
pub fn interrupted<'a>(
    running: &'a [StagePlan],
    new: &[StagePlan],
    retiring: &[(&'a str, &str)],
) -> Vec<(&'a StagePlan, Vec<&'a str>)> {
    let retires = |topic: &str| retiring.iter().any(|(retiring, _)| *retiring == topic);
    let changes =
        |old: &StagePlan| new.iter().any(|plan| plan.stage == old.stage && own_topics(plan) != own_topics(old));
    let touches = |old: &StagePlan| {
        readings(old).map(|(topic, _)| topic).chain(old.segments.iter().flat_map(Segment::outputs)).any(retires)
    };
    let stopping = running.iter().filter(|old| changes(old) || touches(old));
    stopping.map(|old| (old, readings(old).map(|(topic, _)| topic).filter(|topic| retires(topic)).collect())).collect()
}

fn own_topics(plan: &StagePlan) -> BTreeSet<(&str, &str)> {
    let changelogs =
        plan.segments.iter().flat_map(|s| s.states().map(|state| (state.changelog.as_str(), s.group.as_str())));
    readings(plan).chain(changelogs).chain(sendings(plan)).collect()
}

/// The internal topics to which a stage sends rows, each with the group that does.
fn sendings(plan: &StagePlan) -> impl Iterator<Item = (&str, &str)> {
    plan.segments.iter().flat_map(|segment| {
        let sends = segment.steps.iter().filter(|step| matches!(step.op, Op::Send(_)));
        sends.filter_map(|step| Some((step.op.topic()?, segment.group.as_str())))
    })
}

/// The other stages that send rows to a stage.
fn writers<'a>(plans: &'a [StagePlan], stage: &str) -> BTreeSet<&'a str> {
    let read: Vec<_> =
        plans.iter().filter(|plan| plan.stage == stage).flat_map(readings).map(|(topic, _)| topic).collect();
    let writes = |plan: &&StagePlan| plan.stage != stage && sendings(plan).any(|(topic, _)| read.contains(&topic));
    plans.iter().filter(writes).map(|plan| plan.stage.as_str()).collect()
}

/// Those, and theirs in turn.
fn upstream<'a>(plans: &'a [StagePlan], stage: &str) -> BTreeSet<&'a str> {
    let (mut found, mut waiting) = (BTreeSet::new(), writers(plans, stage));
    while let Some(next) = waiting.pop_first() {
        if found.insert(next) {
            waiting.extend(writers(plans, next));
        }
    }
    found
}

fn is_fed(running: &[StagePlan], by: &[(&str, &str)], topic: &str) -> bool {
    let mut writers = running.iter().flat_map(|plan| &plan.segments).filter(|s| s.outputs().any(|out| out == topic));
    writers.any(|writer| by.iter().any(|(_, group)| *group == writer.group))
}

/// The internal topics that a stage reads, each with its group.
fn readings(plan: &StagePlan) -> impl Iterator<Item = (&str, &str)> {
    let links = plan.segments.iter().filter_map(|segment| match &segment.input {
        Input::Link { topic, .. } => Some((topic.as_str(), segment.group.as_str())),
        _ => None,
    });
    links.chain(plan.delivery.iter().map(|delivery| (delivery.topic.as_str(), delivery.group.as_str())))
}
