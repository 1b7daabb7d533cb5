//! Where the controllers, the autoscaler and the supervisor leave word for each other. Only a controller writes
//! Deployments and status: the others change a stage's notes, which has it look at the owner again. A zone's archiver
//! counts as its one stage.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use k8s_openapi::api::core::v1::ObjectReference;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;
use parking_lot::Mutex;
use tailrace_api::{LastDeadLetter, Occurrence, Pipeline, Rescale, Run, RunState, Scaling, ZONE_LABEL, Zone};
use tailrace_engine::plan::{Notice, StagePlan, ZonePlan};
use tokio::sync::Notify;

use crate::context::Object;
use crate::workload::PIPELINE_LABEL;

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

/// A stage of the owner with this uid.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pub uid: String,
    pub stage: String,
}

impl Key {
    pub fn new(owner: &impl Owner, stage: &str) -> Self {
        Self { uid: owner.uid().unwrap_or_default(), stage: stage.into() }
    }
}

/// What the controller says of a stage that it runs.
#[derive(Clone, Debug)]
pub struct Brief {
    pub owner: ObjectReference,
    /// [`Owner::LABEL`].
    pub label: &'static str,
    /// When the owner was made, in milliseconds.
    pub created: i64,
    /// The topics that tell of its runs or its tables.
    pub journals: Vec<String>,
    /// Each consumer group, with its topic.
    pub readings: Vec<(String, String)>,
    /// For each of those: what it is called, and the labels of its steps.
    pub parts: Vec<(String, Vec<String>)>,
    /// The topic of its dead letters, and the last one to which it writes rows.
    pub dead_letters: Option<String>,
    pub outlet: Option<String>,
    /// The tables that it looks up.
    pub tables: Vec<String>,
    /// The transactional id of its driver, if it has one.
    pub driver: Option<String>,
    /// A topic that grows when it commits.
    pub positions: String,
    pub scaling: Scaling,
    /// The controller alone decides its number of pods for now.
    pub held: bool,
}

impl Brief {
    fn new<O: Owner>(owner: &O, positions: &str, scaling: Scaling) -> Self {
        let (readings, parts, journals, dead_letters, outlet, tables, driver, held) = Default::default();
        let created = owner.creation_timestamp().map_or(0, |time| time.0.as_millisecond());
        let (owner, positions) = (owner.object_ref(&()), positions.into());
        Self {
            owner,
            label: O::LABEL,
            created,
            journals,
            readings,
            parts,
            dead_letters,
            outlet,
            tables,
            driver,
            positions,
            scaling,
            held,
        }
    }

    pub fn of_stage(pipeline: &Pipeline, plan: &StagePlan, scaling: Scaling, held: bool) -> Self {
        let delivery = plan.delivery.iter().map(|delivery| (delivery.group.clone(), delivery.topic.clone()));
        let readings: Vec<_> = plan.readings().chain(delivery).collect();
        let steps = |group: &str| {
            let segment = plan.segments.iter().filter(|segment| segment.group == group);
            segment.flat_map(|segment| &segment.steps).map(|step| step.label.clone()).collect()
        };
        Self {
            parts: readings.iter().map(|(group, _)| (plan.part(group), steps(group))).collect(),
            readings,
            dead_letters: Some(plan.dead_letters.clone()),
            outlet: plan.outlet().and_then(|op| op.topic()).map(String::from),
            tables: plan.segments.iter().flat_map(|segment| &segment.tables).map(|table| table.name.clone()).collect(),
            journals: plan.runs.iter().flat_map(|runs| &runs.journals).map(|journal| journal.topic.clone()).collect(),
            driver: plan.is_driver().then(|| plan.segments[0].group.clone()),
            held,
            ..Self::new(pipeline, &plan.positions, scaling)
        }
    }

    pub fn of_archiver(zone: &Zone, plan: &ZonePlan, scaling: Scaling) -> Self {
        let readings = plan.tables.iter().map(|table| (table.group(), table.topic.clone())).collect();
        let parts = plan.tables.iter().map(|table| (format!("table {}", table.name), Vec::new())).collect();
        Self { readings, parts, journals: vec![plan.notices.clone()], ..Self::new(zone, &plan.notices, scaling) }
    }

    pub fn namespace(&self) -> &str {
        self.owner.namespace.as_deref().unwrap_or_default()
    }

    pub fn name(&self) -> &str {
        self.owner.name.as_deref().unwrap_or_default()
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

struct Entry {
    brief: Option<Arc<Brief>>,
    notes: Notes,
    touched: Instant,
}

/// What the samples say of a stage's surroundings.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pulse {
    /// Since when Kafka has answered the operator without fail.
    pub broker_since: Option<Instant>,
    /// When the stage was last seen to commit.
    pub progressed: Option<Instant>,
    /// Unlike those in status, these are of the last second.
    pub lag: Option<f64>,
    pub lag_seconds: Option<f64>,
    pub rate: Option<f64>,
}

#[derive(Default)]
pub struct Board {
    stages: Mutex<HashMap<Key, Entry>>,
    pub pulses: Mutex<HashMap<Key, Pulse>>,
    /// What each driver says that it takes in, a second.
    pub intakes: Mutex<HashMap<Key, f64>>,
    /// Where the topics in [`Brief::journals`] and [`Brief::dead_letters`] end.
    pub journals: Mutex<BTreeMap<String, i64>>,
    changed: Mutex<Vec<Arc<Brief>>>,
    pipeline_news: Notify,
    zone_news: Notify,
}

impl Board {
    fn with<T>(&self, owner: &impl Owner, stage: &str, act: impl FnOnce(&mut Entry) -> T) -> T {
        let mut stages = self.stages.lock();
        let new = || Entry { brief: None, notes: owner.stored(stage), touched: Instant::now() };
        let entry = stages.entry(Key::new(owner, stage)).or_insert_with(new);
        entry.touched = Instant::now();
        act(entry)
    }

    /// For the controller.
    pub fn notes<T>(&self, owner: &impl Owner, stage: &str, act: impl FnOnce(&mut Notes) -> T) -> T {
        self.with(owner, stage, |entry| act(&mut entry.notes))
    }

    pub fn publish(&self, owner: &impl Owner, stage: &str, brief: Brief) {
        self.with(owner, stage, |entry| entry.brief = Some(Arc::new(brief)));
    }

    pub fn brief(&self, key: &Key) -> Option<Arc<Brief>> {
        self.stages.lock().get(key)?.brief.clone()
    }

    pub fn read(&self, key: &Key) -> Notes {
        self.stages.lock().get(key).map(|entry| entry.notes.clone()).unwrap_or_default()
    }

    pub fn pulse(&self, key: &Key) -> Pulse {
        self.pulses.lock().get(key).copied().unwrap_or_default()
    }

    /// Has the controller look at the owner if the notes change.
    pub fn update<T>(&self, key: &Key, change: impl FnOnce(&mut Notes) -> T) -> Option<T> {
        let mut stages = self.stages.lock();
        let Entry { brief, notes, .. } = stages.get_mut(key)?;
        let (before, result) = (notes.clone(), change(notes));
        if let Some(brief) = brief.as_ref().filter(|_| *notes != before) {
            self.changed.lock().push(brief.clone());
            self.news(brief.label).notify_one();
        }
        Some(result)
    }

    fn news(&self, label: &str) -> &Notify {
        if label == ZONE_LABEL { &self.zone_news } else { &self.pipeline_news }
    }

    /// Waits for the owners of one kind whose notes have changed.
    pub async fn changes(&self, label: &str) -> Vec<ObjectReference> {
        self.news(label).notified().await;
        self.changed.lock().extract_if(.., |brief| brief.label == label).map(|brief| brief.owner.clone()).collect()
    }

    /// Forgets the stages that no longer run.
    pub fn sweep(&self, runs: impl Fn(&Key) -> bool) {
        self.stages.lock().retain(|key, entry| runs(key) || entry.touched.elapsed() <= Duration::from_secs(60));
    }
}
