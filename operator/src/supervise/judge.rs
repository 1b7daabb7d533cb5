//! Decides which of a stage's pods have failed and which to replace. It takes values and a time, and does no I/O.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::checkup::Answer;
use super::condition::{Life, Seen};
use crate::failure::{Cause, Failure};
use crate::store::Pulse;

const SECOND: Duration = Duration::from_secs(1);
/// How long a symptom must last, after the kubelet has found the pod unready.
const CONFIRMED: Duration = Duration::from_secs(3);
/// The time that a kubelet may need to find the API server again.
const REPORTED: Duration = Duration::from_secs(15);
/// For so long after an outage of the broker, a pod may still be finding its way back.
const RECONNECTED: Duration = Duration::from_secs(10);
/// So many failures in a row, without a commit between them, degrade a stage.
const REPEATING: u32 = 3;

pub struct Scene<'a> {
    pub now: Instant,
    pub pods: &'a [Seen],
    /// By pod, of those that run but are not ready.
    pub answers: &'a BTreeMap<String, Answer>,
    /// Of the Deployment.
    pub generation: i64,
    pub rolled_out: bool,
    pub pulse: Pulse,
}

#[derive(Debug, Default, PartialEq)]
pub struct Verdict {
    /// By pod: those that have not been told of.
    pub failures: Vec<(String, Failure)>,
    pub replace: Vec<String>,
    /// Whether a pod has come, died or gone, so that its groups may hold a dead member.
    pub moved: bool,
}

#[derive(Default)]
struct Known {
    deaths: i32,
    dead: bool,
    /// Its going is no news.
    accounted: bool,
    suspect: Option<Instant>,
    condemned: bool,
    /// When it was last named for replacement.
    replaced: Option<Instant>,
}

#[derive(Default)]
pub struct Judge {
    known: BTreeMap<String, Known>,
    generation: Option<i64>,
    /// When the present generation was first seen rolled out. From then on the Deployment removes no pod.
    settled: Option<Instant>,
    well: Option<Instant>,
    streak: u32,
    failed: Option<Instant>,
}

impl Judge {
    pub fn look(&mut self, scene: &Scene) -> Verdict {
        let (first, mut verdict) = (self.generation.is_none(), Verdict::default());
        self.review(scene);
        let taken = self.settled.is_some_and(|since| scene.now > since + SECOND);
        for (name, gone) in self.known.extract_if(.., |name, _| scene.pods.iter().all(|pod| pod.name != *name)) {
            verdict.moved = true;
            verdict
                .failures
                .extend((taken && !gone.accounted).then(|| (name, Cause::Deleted.because("it was deleted"))));
        }
        for pod in scene.pods {
            verdict.moved |= self.known.get(&pod.name).is_none_or(|known| known.dead != pod.is_dead());
            // What happened before this leader's time has been counted.
            let past = Known { deaths: pod.deaths, accounted: pod.leaving.is_some(), ..Known::default() };
            let known = self.known.entry(pod.name.clone()).or_insert(if first { past } else { Known::default() });
            verdict.failures.extend(known.examine(pod, scene, taken).map(|failure| (pod.name.clone(), failure)));
        }
        // Pods that fail together are one failure.
        if verdict.failures.iter().any(|(_, failure)| failure.cause != Cause::Deleted) {
            self.streak += u32::from(self.failed.is_none_or(|last| scene.now > last + SECOND / 2));
            (self.failed, self.well) = (Some(scene.now), None);
        }
        if self.failed.is_none_or(|last| scene.now >= last + self.back_off()) {
            // No kubelet finishes the deletion of a pod on a lost node.
            for pod in scene.pods.iter().filter(|pod| pod.leaving.is_none() || pod.life == Life::Lost) {
                let Some(known) = self.known.get_mut(&pod.name) else { continue };
                if (known.condemned || pod.is_dead()) && known.replaced.is_none_or(|last| scene.now > last + 3 * SECOND)
                {
                    (known.replaced, known.accounted) = (Some(scene.now), true);
                    verdict.replace.push(pod.name.clone());
                }
            }
        }
        verdict
    }

    /// Ends a streak of failures after an edit, a commit or a long calm.
    fn review(&mut self, &Scene { now, generation, rolled_out, pulse, .. }: &Scene) {
        if self.generation.replace(generation) != Some(generation) {
            (self.settled, self.streak) = (None, 0);
        }
        self.settled = self.settled.or(rolled_out.then_some(now));
        self.well = rolled_out.then(|| self.well.unwrap_or(now));
        // The other workers' commits, and those from just before the failure, show in the first seconds after it.
        let committed =
            pulse.progressed.zip(self.failed).is_some_and(|(progressed, failed)| progressed > failed + 5 * SECOND);
        if self.well.is_some_and(|since| committed || now > since + 120 * SECOND) {
            self.streak = 0;
        }
    }

    fn back_off(&self) -> Duration {
        self.streak
            .checked_sub(REPEATING)
            .map_or(Duration::ZERO, |more| (5 * SECOND * (1 << more.min(6))).min(300 * SECOND))
    }

    pub fn is_degraded(&self, now: Instant) -> bool {
        self.streak >= REPEATING && self.well.is_none_or(|since| now < since + 10 * SECOND)
    }
}

impl Known {
    /// Gives a failure that is new.
    fn examine(&mut self, pod: &Seen, scene: &Scene, taken: bool) -> Option<Failure> {
        self.dead = pod.is_dead();
        if let Some(leaving) = &pod.leaving {
            let news = !std::mem::replace(&mut self.accounted, true);
            return (news && (taken || leaving.cause != Cause::Deleted)).then(|| leaving.clone());
        }
        if pod.deaths > self.deaths {
            self.deaths = pod.deaths;
            return pod.last_death.clone();
        }
        let symptom = symptom(pod, scene);
        self.suspect = symptom.as_ref().map(|_| self.suspect.unwrap_or(scene.now));
        let patience = if pod.life == Life::Lost { REPORTED } else { CONFIRMED };
        let confirmed = self.suspect.is_some_and(|since| scene.now >= since + patience);
        let known = std::mem::replace(&mut self.condemned, confirmed);
        symptom.filter(|_| confirmed && !known)
    }
}

/// What a new pod might cure. That is not so for a restore, nor for a broker, a sink or an API that is down.
fn symptom(pod: &Seen, scene: &Scene) -> Option<Failure> {
    let broker_is_up = scene.pulse.broker_since.is_some_and(|since| scene.now >= since + RECONNECTED);
    match (pod.life, scene.answers.get(&pod.name)) {
        (Life::Lost, None | Some(Answer::Mute)) => Some(Cause::NodeLost.because("its node no longer reports")),
        (Life::Unready, Some(Answer::Mute)) => Some(Cause::Frozen.because("its process does not answer")),
        (Life::Unready | Life::Lost, Some(Answer::Said(checkup))) if checkup.stalled => {
            Some(Cause::Stalled.because(checkup.trouble.as_deref()?))
        }
        (Life::Unready | Life::Lost, Some(Answer::Said(checkup))) if checkup.cut_off && broker_is_up => {
            Some(Cause::CutOff.because("Kafka answers the operator, but not this pod"))
        }
        _ => None,
    }
}

#[cfg(test)]
#[path = "judge_tests.rs"]
mod tests;
