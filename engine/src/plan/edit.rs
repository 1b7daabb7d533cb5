//! What stands between the plans that run and those of an edited spec.

use std::collections::{BTreeMap, BTreeSet};

use super::{Input, Segment, StagePlan, StatePlan};

/// All that the meaning of a step's stored state depends on, by the name of each aspect.
pub type Fingerprint = BTreeMap<String, String>;

impl StatePlan {
    /// Why this step cannot go on from state that was stored under another fingerprint.
    pub fn conflict(&self, stored: &Fingerprint) -> Option<String> {
        let (aspect, now) = self.fingerprint.iter().find(|(aspect, now)| stored.get(*aspect) != Some(now))?;
        let was = stored.get(aspect).map_or("absent", String::as_str);
        let (whose, owner) = match self.name.starts_with('_') {
            true => ("the state of its keyed source".into(), "stage"),
            false => (format!("the state of step {:?}", self.name), "step"),
        };
        Some(format!(
            "{whose} cannot survive this edit: its {aspect} was `{was}` and would be `{now}`; \
             undo the edit, rebuild it with spec.replay, or rename the {owner} to start it without state"
        ))
    }
}

/// Why the state that a running stage holds does not fit its new plan.
pub fn state_conflict(running: &StagePlan, new: &StagePlan) -> Option<String> {
    let states = |plan: &StagePlan| plan.segments.iter().flat_map(|s| s.states()).cloned().collect::<Vec<_>>();
    let stored = states(running);
    let kept = |state: &StatePlan| stored.iter().find(|old| old.changelog == state.changelog);
    states(new).iter().find_map(|state| state.conflict(&kept(state)?.fingerprint))
}

/// The internal topics that the new plans no longer use and whose readers stay, each with the group that must drain
/// it first. Writers come before their readers, so topics found drained in this order stay drained.
pub fn retiring_topics<'a>(running: &'a [StagePlan], new: &[StagePlan]) -> Vec<(&'a str, &'a str)> {
    let kept: BTreeSet<(&str, &str)> = new.iter().flat_map(readings).collect();
    let staying = running
        .iter()
        .filter(|old| new.iter().any(|plan| (&plan.stage, plan.generation) == (&old.stage, old.generation)));
    let mut waiting: Vec<_> = staying.flat_map(readings).filter(|reading| !kept.contains(reading)).collect();
    let mut ordered = Vec::new();
    while let Some(next) = waiting.iter().position(|(topic, _)| !is_fed(running, &waiting, topic)) {
        ordered.push(waiting.remove(next));
    }
    ordered
}

/// The running stages that must stop before the new plans start, so that two plans never share an internal topic:
/// those whose topics change, and those that write a `retiring` one. Each comes with the topics that it has to drain.
pub fn interrupted<'a>(
    running: &'a [StagePlan],
    new: &[StagePlan],
    retiring: &[(&'a str, &str)],
) -> Vec<(&'a StagePlan, Vec<&'a str>)> {
    let retires = |topic: &str| retiring.iter().any(|(retiring, _)| *retiring == topic);
    let changes =
        |old: &StagePlan| new.iter().any(|plan| plan.stage == old.stage && own_topics(plan) != own_topics(old));
    let stopping =
        running.iter().filter(|old| changes(old) || old.segments.iter().flat_map(Segment::outputs).any(retires));
    stopping.map(|old| (old, readings(old).map(|(topic, _)| topic).filter(|topic| retires(topic)).collect())).collect()
}

fn own_topics(plan: &StagePlan) -> BTreeSet<(&str, &str)> {
    let changelogs =
        plan.segments.iter().flat_map(|s| s.states().map(|state| (state.changelog.as_str(), s.group.as_str())));
    readings(plan).chain(changelogs).collect()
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
