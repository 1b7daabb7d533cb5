//! Where the Pipeline controller, the autoscaler and the supervisor leave word for each other. Only the controller
//! writes Deployments and status: the others change a stage's notes, which has it look at the pipeline again.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use k8s_openapi::api::core::v1::ObjectReference;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use k8s_openapi::jiff::Timestamp;
use kube::{Resource, ResourceExt};
use parking_lot::Mutex;
use tailrace_api::{Pipeline, Rescale, Scaling};
use tailrace_engine::plan::StagePlan;
use tokio::sync::Notify;

/// A stage of the pipeline with this uid.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pub uid: String,
    pub stage: String,
}

impl Key {
    pub fn new(pipeline: &Pipeline, stage: &str) -> Self {
        Self { uid: pipeline.uid().unwrap_or_default(), stage: stage.into() }
    }
}

/// What the controller says of a stage that it runs.
#[derive(Clone, Debug)]
pub struct Brief {
    pub pipeline: ObjectReference,
    /// Each consumer group, with its topic.
    pub readings: Vec<(String, String)>,
    /// The transactional id of its driver, if it has one.
    pub driver: Option<String>,
    pub positions: String,
    pub scaling: Scaling,
    /// The controller alone decides its number of pods for now.
    pub held: bool,
}

impl Brief {
    pub fn new(pipeline: &Pipeline, plan: &StagePlan, scaling: Scaling, held: bool) -> Self {
        let segments =
            plan.segments.iter().filter_map(|segment| Some((segment.group.clone(), segment.input.topic()?.into())));
        let delivery = plan.delivery.iter().map(|delivery| (delivery.group.clone(), delivery.topic.clone()));
        Self {
            pipeline: pipeline.object_ref(&()),
            readings: segments.chain(delivery).collect(),
            driver: plan.is_driver().then(|| plan.segments[0].group.clone()),
            positions: plan.positions.clone(),
            scaling,
            held,
        }
    }

    pub fn namespace(&self) -> &str {
        self.pipeline.namespace.as_deref().unwrap_or_default()
    }

    pub fn name(&self) -> &str {
        self.pipeline.name.as_deref().unwrap_or_default()
    }
}

/// What goes into a stage's Deployment and status. A new leader takes it from there.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Notes {
    pub lag: Option<i64>,
    pub rate: Option<f64>,
    pub last_scaling: Option<Rescale>,
    /// Pods are starting or stopping only because of that decision.
    pub rescaling: bool,
    pub restart_causes: BTreeMap<String, i32>,
    pub last_failure: Option<String>,
    /// What a pod that runs but is not ready gives as the reason.
    pub trouble: Option<String>,
    pub degraded: bool,
    /// The fingerprint of the stage's objects when the controller last wrote them.
    pub written: String,
}

impl Notes {
    pub fn rescale(&mut self, from: i32, to: i32, reason: &str) {
        // Status keeps whole seconds, and must read back as it was written.
        let time = Time(Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default());
        self.last_scaling = Some(Rescale { time, from, to, reason: reason.into() });
    }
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
}

#[derive(Default)]
pub struct Board {
    stages: Mutex<HashMap<Key, Entry>>,
    pub pulses: Mutex<HashMap<Key, Pulse>>,
    changed: Mutex<Vec<ObjectReference>>,
    news: Notify,
}

impl Board {
    fn with<T>(&self, pipeline: &Pipeline, stage: &str, act: impl FnOnce(&mut Entry) -> T) -> T {
        let mut stages = self.stages.lock();
        let entry = stages.entry(Key::new(pipeline, stage)).or_insert_with(|| {
            let stored = pipeline.status.iter().flat_map(|status| &status.stages).find(|known| known.name == stage);
            let stored = stored.cloned().unwrap_or_default();
            let notes = Notes {
                lag: stored.lag,
                rate: stored.rate,
                last_scaling: stored.last_scaling,
                last_failure: stored.last_failure.filter(|_| stored.restarts > 0),
                restart_causes: stored.restart_causes,
                ..Notes::default()
            };
            Entry { brief: None, notes, touched: Instant::now() }
        });
        entry.touched = Instant::now();
        act(entry)
    }

    /// For the controller.
    pub fn notes<T>(&self, pipeline: &Pipeline, stage: &str, act: impl FnOnce(&mut Notes) -> T) -> T {
        self.with(pipeline, stage, |entry| act(&mut entry.notes))
    }

    pub fn publish(&self, pipeline: &Pipeline, stage: &str, brief: Brief) {
        self.with(pipeline, stage, |entry| entry.brief = Some(Arc::new(brief)));
    }

    pub fn brief(&self, key: &Key) -> Option<Arc<Brief>> {
        self.stages.lock().get(key)?.brief.clone()
    }

    /// Has the controller look at the pipeline if the notes change.
    pub fn update<T>(&self, key: &Key, change: impl FnOnce(&mut Notes) -> T) -> Option<T> {
        let mut stages = self.stages.lock();
        let Entry { brief, notes, .. } = stages.get_mut(key)?;
        let (before, result) = (notes.clone(), change(notes));
        if let Some(brief) = brief.as_ref().filter(|_| *notes != before) {
            self.changed.lock().push(brief.pipeline.clone());
            self.news.notify_one();
        }
        Some(result)
    }

    /// Waits for pipelines whose notes have changed.
    pub async fn changes(&self) -> Vec<ObjectReference> {
        self.news.notified().await;
        std::mem::take(&mut self.changed.lock())
    }

    /// Forgets the stages that no longer run, and gives them.
    pub fn sweep(&self, runs: impl Fn(&Key) -> bool) -> Vec<(Key, Arc<Brief>)> {
        let mut stages = self.stages.lock();
        let gone = stages.extract_if(|key, entry| !runs(key) && entry.touched.elapsed() > Duration::from_secs(60));
        gone.filter_map(|(key, entry)| Some((key, entry.brief?))).collect()
    }
}
