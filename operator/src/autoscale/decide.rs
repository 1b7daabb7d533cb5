//! How many workers a stage should have: a pure function of a short history of samples, about one a second.

use tailrace_api::Scaling;

use super::sample::Sample;
use super::sizing::{Sizing, total};

/// Workers are sized to be this busy with what arrives.
const AIM: f64 = 0.8;
/// They are left alone until they would be this busy.
const LIMIT: f64 = 0.95;
/// A rate counts once it has held for two such spans of seconds.
const SPAN: f64 = 2.0;
/// So many samples in a row must ask for more. By the last, both spans lie after a step in load, so one move is enough.
const AGREEING: usize = 3;
/// Shrinking looks at the busiest span of this many seconds.
const PEAK: f64 = 5.0;
/// Fewer pods must hold the state within this share of their memory.
const MEMORY: f64 = 0.7;

#[derive(Clone, Copy, Debug)]
pub struct Situation {
    pub scaling: Scaling,
    pub replicas: i32,
    /// How many it had before it went to sleep.
    pub before_sleep: i32,
    /// The seconds since the number or the spec of its pods changed.
    pub unchanged_for: f64,
    /// The seconds for which all its pods have been ready, if they are.
    pub ready_for: Option<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Decision {
    pub replicas: i32,
    pub reason: String,
}

/// For how many seconds a stage must have needed less before it shrinks. No more history than this is looked at.
pub fn patience(scaling: &Scaling) -> f64 {
    (2.0 * scaling.catch_up.0.as_secs_f64()).clamp(10.0, 120.0)
}

/// `history` has no gaps, and ends with the present.
pub fn decide(situation: &Situation, history: &[Sample]) -> Option<Decision> {
    let (replicas, reason) = match situation.replicas {
        0 => (situation.before_sleep.max(1), wake(history)?.into()),
        _ => grow(situation, history).or_else(|| sleep(situation, history)).or_else(|| shrink(situation, history))?,
    };
    Some(Decision { replicas: situation.scaling.bound(replicas), reason })
        .filter(|to| to.replicas != situation.replicas)
}

fn wake(history: &[Sample]) -> Option<&'static str> {
    let (now, earlier) = history.split_last()?;
    // A topic that was made anew may end before the committed offset.
    if now.is_pending() || earlier.last().is_some_and(|last| !last.ends().eq(now.ends())) {
        Some("input is waiting")
    } else {
        now.deadline.is_some_and(|deadline| deadline <= now.time).then_some("work is due by the clock")
    }
}

fn grow(situation: &Situation, history: &[Sample]) -> Option<(i32, String)> {
    situation.ready_for.filter(|seconds| *seconds >= SPAN)?;
    let sizing = Sizing::new(&situation.scaling, history)?;
    let needs = |history: &[Sample], busy: f64| {
        let arrivals = |input: usize| {
            let spans = [SPAN, patience(&situation.scaling) / 2.0].into_iter();
            spans.filter_map(|span| sustained(history, input, span)).max_by(|a, b| total(a).total_cmp(&total(b)))
        };
        sizing.workers(history.last()?, arrivals, busy)
    };
    for back in 0..AGREEING {
        needs(&history[..history.len().checked_sub(back)?], LIMIT).filter(|needed| *needed > situation.replicas)?;
    }
    let (now, wanted) = (history.last()?, needs(history, AIM)?);
    let rate = now.rate(before(history, SPAN)?.last()?);
    Some((wanted, format!("{rate:.0} records/s arrive and {:.0} wait", now.lag())))
}

fn sleep(situation: &Situation, history: &[Sample]) -> Option<(i32, String)> {
    let (patience, now) = (patience(&situation.scaling), history.last()?);
    situation.ready_for.filter(|seconds| *seconds >= patience && situation.scaling.min == 0)?;
    let quiet = history[before(history, patience)?.len() - 1..]
        .iter()
        .all(|then| !then.is_pending() && then.ends().eq(now.ends()));
    (quiet && now.deadline.is_none_or(|deadline| deadline > now.time + patience))
        .then(|| (0, format!("no input for {patience:.0} s")))
}

fn shrink(situation: &Situation, history: &[Sample]) -> Option<(i32, String)> {
    let (patience, now) = (patience(&situation.scaling), history.last()?);
    before(history, patience).filter(|_| situation.unchanged_for >= patience)?;
    let (mut wanted, mut rest) = ((now.memory * f64::from(situation.replicas) / MEMORY).ceil() as i32, history);
    let (sizing, mut peak) = (Sizing::new(&situation.scaling, history)?, 0.0f64);
    while let Some((end, earlier)) =
        rest.last().zip(before(rest, PEAK)).filter(|(end, _)| end.time > now.time - patience)
    {
        let start = earlier.last()?;
        wanted = wanted.max(sizing.workers(end, |input| Some(end.arrivals(start, input)), AIM)?);
        (peak, rest) = (peak.max(end.rate(start)), earlier);
    }
    (wanted < situation.replicas)
        .then(|| (wanted, format!("at most {peak:.0} records/s have arrived for {patience:.0} s")))
}

/// The history as it was some seconds before its end.
fn before(history: &[Sample], seconds: f64) -> Option<&[Sample]> {
    // Samples are not evenly spaced.
    let until = history.last()?.time - seconds + 0.25;
    Some(&history[..history.partition_point(|sample| sample.time <= until)]).filter(|earlier| !earlier.is_empty())
}

/// The arrivals of the quieter of the last two spans. So one large file is a lag, and not a rate.
fn sustained(history: &[Sample], input: usize, span: f64) -> Option<Vec<f64>> {
    let middle = before(history, span)?;
    let (first, middle, last) = (before(middle, span)?.last()?, middle.last()?, history.last()?);
    [middle.arrivals(first, input), last.arrivals(middle, input)]
        .into_iter()
        .min_by(|a, b| total(a).total_cmp(&total(b)))
}

#[cfg(test)]
#[path = "decide_tests.rs"]
mod tests;
