//! What the operator remembers of a stage, and how it reads that back from status.

use std::collections::BTreeMap;
use std::sync::Arc;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use k8s_openapi::jiff::Timestamp;
use tailrace_api::{LastDeadLetter, Occurrence, Pipeline, Rescale, Run, RunState, ZONE_LABEL, Zone};
use tailrace_engine::plan::Notice;

use crate::labels::PIPELINE_LABEL;
use crate::resource::Object;

/// The reason of a change in the number of workers, in Events and in a stage's history.
pub const SCALED: &str = "Scaled";
/// A history keeps so many of those, and as many restarts.
const HISTORY: usize = 8;

/// A kind that has stages.
pub trait Owner: Object {
    /// The label that names it on its objects.
    const LABEL: &str;

    /// What its status says of a stage.
    fn stored(&self, stage: &str) -> Notes;
}

impl Owner for Pipeline {
    const LABEL: &str = PIPELINE_LABEL;

    fn stored(&self, stage: &str) -> Notes {
        let stored = self.status.iter().flat_map(|status| &status.stages).find(|known| known.name == stage);
        let stored = stored.cloned().unwrap_or_default();
        Notes {
            lag: stored.lag,
            lag_seconds: stored.lag_seconds,
            behind: stored.message.filter(|_| stored.state == tailrace_api::StageState::Behind),
            rate: stored.rate,
            history: stored.history,
            last_dead_letter: stored.last_dead_letter,
            counted: stored.runs.iter().rfind(|run| run.state != RunState::Running).map_or(0, |run| run.id),
            last_scaling: stored.last_scaling,
            last_failure: stored.last_failure.filter(|_| stored.restarts > 0),
            restart_causes: stored.restart_causes,
            generation: stored.generation,
            runs: stored.runs.into(),
            ..Notes::default()
        }
    }
}

impl Owner for Zone {
    const LABEL: &str = ZONE_LABEL;

    fn stored(&self, _: &str) -> Notes {
        let stored = self.status.as_ref().and_then(|status| status.archiver.clone()).unwrap_or_default();
        Notes {
            lag: stored.lag,
            lag_seconds: stored.lag_seconds,
            last_scaling: stored.last_scaling,
            last_failure: stored.last_failure.filter(|_| !stored.restart_causes.is_empty()),
            restart_causes: stored.restart_causes,
            ..Notes::default()
        }
    }
}

/// What goes into a stage's Deployment and status. A new leader takes it from there.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Notes {
    pub lag: Option<i64>,
    pub lag_seconds: Option<i64>,
    /// What holds it up, if its lag is older than it should be.
    pub behind: Option<String>,
    pub rate: Option<f64>,
    pub last_scaling: Option<Rescale>,
    pub history: Vec<Occurrence>,
    pub last_dead_letter: Option<LastDeadLetter>,
    /// Pods are starting or stopping only because of that decision.
    pub rescaling: bool,
    pub restart_causes: BTreeMap<String, i32>,
    pub last_failure: Option<String>,
    /// What a pod that runs but is not ready gives as the reason.
    pub trouble: Option<String>,
    pub degraded: bool,
    pub generation: i32,
    pub runs: Arc<[Run]>,
    /// The id of the last run that has ended, and how many have ended in each way under this leader.
    pub counted: i64,
    pub ended: BTreeMap<RunState, u64>,
    /// The last value of its trigger annotation that was passed on.
    pub triggered: Option<String>,
    /// What an archiver has last said of each table. One that is gone has no notice.
    pub tables: Arc<BTreeMap<String, Option<Notice>>>,
    /// The fingerprint of the stage's objects when the controller last wrote them.
    pub written: String,
}

impl Notes {
    pub fn rescale(&mut self, from: i32, to: i32, reason: &str) {
        let time = self.remember(SCALED, &format!("from {from} to {to} workers: {reason}"));
        self.last_scaling = Some(Rescale { time, from, to, reason: reason.into() });
    }

    /// Adds to the history, and gives the time.
    pub fn remember(&mut self, reason: &str, message: &str) -> Time {
        let (time, message) = (whole_seconds(Timestamp::now().as_second()), message.chars().take(300).collect());
        self.history.push(Occurrence { time: time.clone(), reason: reason.into(), message });
        let is_alike = |at: &usize| (self.history[*at].reason == SCALED) == (reason == SCALED);
        if let Some(oldest) = (0..self.history.len()).rev().filter(is_alike).nth(HISTORY) {
            self.history.remove(oldest);
        }
        time
    }
}

/// Status keeps no more, and must read back as it was written.
pub fn whole_seconds(seconds: i64) -> Time {
    Time(Timestamp::from_second(seconds).unwrap_or_default())
}
