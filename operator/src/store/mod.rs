//! What the controllers, the autoscaler and the supervisor share of each stage. A zone's archiver counts as its one stage.

mod info;
mod notes;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use k8s_openapi::api::core::v1::ObjectReference;
use kube::ResourceExt;
use parking_lot::Mutex;
use tailrace_api::ZONE_LABEL;
use tokio::sync::Notify;

pub use info::StageInfo;
pub use notes::{Notes, Owner, SCALED, whole_seconds};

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

struct Entry {
    info: Option<Arc<StageInfo>>,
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

/// The operator's memory of all stages, for one term as the leader.
///
/// A controller publishes a [`StageInfo`] for each stage that it runs. The autoscaler and the supervisor read those, and only
/// record their decisions, in the stage's [`Notes`]. That has the controller reconcile the stage's owner. So only controllers
/// write Deployments and status.
#[derive(Default)]
pub struct StageStore {
    stages: Mutex<HashMap<Key, Entry>>,
    pub pulses: Mutex<HashMap<Key, Pulse>>,
    /// What each driver says that it takes in, a second.
    pub intakes: Mutex<HashMap<Key, f64>>,
    /// Where the topics in [`StageInfo::journals`] and [`StageInfo::dead_letters`] end.
    pub journals: Mutex<BTreeMap<String, i64>>,
    changed: Mutex<Vec<Arc<StageInfo>>>,
    pipeline_news: Notify,
    zone_news: Notify,
}

impl StageStore {
    fn with<T>(&self, owner: &impl Owner, stage: &str, act: impl FnOnce(&mut Entry) -> T) -> T {
        let mut stages = self.stages.lock();
        let new = || Entry { info: None, notes: owner.stored(stage), touched: Instant::now() };
        let entry = stages.entry(Key::new(owner, stage)).or_insert_with(new);
        entry.touched = Instant::now();
        act(entry)
    }

    /// For the controller.
    pub fn notes<T>(&self, owner: &impl Owner, stage: &str, act: impl FnOnce(&mut Notes) -> T) -> T {
        self.with(owner, stage, |entry| act(&mut entry.notes))
    }

    pub fn publish(&self, owner: &impl Owner, stage: &str, info: StageInfo) {
        self.with(owner, stage, |entry| entry.info = Some(Arc::new(info)));
    }

    pub fn info(&self, key: &Key) -> Option<Arc<StageInfo>> {
        self.stages.lock().get(key)?.info.clone()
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
        let Entry { info, notes, .. } = stages.get_mut(key)?;
        let (before, result) = (notes.clone(), change(notes));
        if let Some(info) = info.as_ref().filter(|_| *notes != before) {
            self.changed.lock().push(info.clone());
            self.news(info.label).notify_one();
        }
        Some(result)
    }

    fn news(&self, label: &str) -> &Notify {
        if label == ZONE_LABEL { &self.zone_news } else { &self.pipeline_news }
    }

    /// Waits for the owners of one kind whose notes have changed.
    pub async fn changes(&self, label: &str) -> Vec<ObjectReference> {
        self.news(label).notified().await;
        self.changed.lock().extract_if(.., |info| info.label == label).map(|info| info.owner.clone()).collect()
    }

    /// Forgets the stages that no longer run.
    pub fn sweep(&self, runs: impl Fn(&Key) -> bool) {
        self.stages.lock().retain(|key, entry| runs(key) || entry.touched.elapsed() <= Duration::from_secs(60));
    }
}
