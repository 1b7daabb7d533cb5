//! Refuses a plan that would double or lose a table's rows, where only the topics can tell that.

use std::collections::BTreeSet;

use tailrace_api::Offsets;

use super::refusal::{REPEATS, cut_replay, is_replaced, targets};
use crate::plan::{Filled, Input, PipelinePlan, StagePlan, Start};

/// To be asked before the plan's topics are made. `running` are the plans that it follows.
pub fn refusal_by_topics<K: Offsets>(
    kafka: &K,
    plan: &PipelinePlan,
    running: &[StagePlan],
) -> Result<Option<String>, K::Error> {
    let existing = kafka.topics()?;
    let is_new = plan.stages.iter().all(|stage| !existing.contains(&stage.positions));
    for stage in &plan.stages {
        let written = targets(&plan.stages, stage);
        let mut why = if is_new { repeated(kafka, plan, stage, &written, &existing)? } else { None };
        if written.iter().any(|topic| is_replaced(topic, &existing)) {
            why = why.or(expired(kafka, stage, running, &existing)?);
        }
        if let Some(why) = why {
            return Ok(Some(format!("stage {:?}: {why}", stage.stage)));
        }
    }
    Ok(None)
}

/// Whether any partition passes a test of its first offset, of that at which a reader starts, and of its end.
fn any<K: Offsets>(
    kafka: &K,
    topic: &str,
    start: Start,
    test: impl Fn(i64, i64, i64) -> bool,
) -> Result<bool, K::Error> {
    for partition in 0..kafka.partitions(topic)? as i32 {
        let (first, end) = kafka.bounds(topic, partition)?;
        let from = if let Start::At(time) = start { kafka.offset_at(topic, partition, time)? } else { first };
        if test(first, from, end) {
            return Ok(true);
        }
    }
    Ok(false)
}

fn repeated<K: Offsets>(
    kafka: &K,
    plan: &PipelinePlan,
    stage: &StagePlan,
    written: &BTreeSet<String>,
    existing: &BTreeSet<String>,
) -> Result<Option<String>, K::Error> {
    let input = &stage.segments[0].input;
    let may_have_rows = |topic: &String, filled: &Filled| existing.contains(topic) || filled.is_archived;
    let filled: Vec<_> =
        plan.filled.iter().filter(|(topic, filled)| written.contains(*topic) && may_have_rows(topic, filled)).collect();
    if filled.is_empty() || stage.compares() {
        return Ok(None);
    }
    let is_stranded = |(topic, filled): &&(&String, &Filled)| {
        !existing.contains(*topic) && !plan.writes[&filled.dataset].key.is_empty()
    };
    if let Some((_, Filled { dataset, .. })) = filled.iter().find(is_stranded) {
        return Ok(Some(format!(
            "Kafka does not have the state behind the rows of {dataset}, so new rows would replace them as if there \
             had been no input; compute them again with spec.replay, write elsewhere, or set spec.allowRepeats to go on"
        )));
    }
    let has_records = match input {
        _ if !input.is_read_again() => false,
        Input::Topic { name, start, history } => {
            let from_table = |first| first > 0 && history.is_some() && *start == Start::Earliest;
            existing.contains(name) && any(kafka, name, *start, |first, from, end| from < end || from_table(first))?
        }
        _ => true,
    };
    for (topic, Filled { dataset, .. }) in filled.into_iter().filter(|_| has_records) {
        if !existing.contains(topic) || any(kafka, topic, Start::Earliest, |_, _, end| end > 0)? {
            return Ok(Some(format!(
                "it would read its source again, and {dataset} has rows from an earlier pipeline; {REPEATS}"
            )));
        }
    }
    Ok(None)
}

/// A `replay.from` that is new says that the earlier rows may go.
fn expired<K: Offsets>(
    kafka: &K,
    stage: &StagePlan,
    running: &[StagePlan],
    existing: &BTreeSet<String>,
) -> Result<Option<String>, K::Error> {
    let Input::Topic { name, start, history: None } = &stage.segments[0].input else { return Ok(None) };
    let starts_so =
        |old: &StagePlan| matches!(&old.segments[0].input, Input::Topic { start: then, .. } if then == start);
    let is_meant = *start != Start::Earliest && !running.iter().any(|old| old.stage == stage.stage && starts_so(old));
    let is_cut =
        !is_meant && existing.contains(name) && any(kafka, name, *start, |first, from, _| first > 0 && from == first)?;
    Ok(is_cut.then(|| cut_replay(&format!("the topic {name}"))))
}
