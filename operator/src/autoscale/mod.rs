//! Samples every stage once a second, and has its number of workers follow the load.

mod backlog;
mod decide;
mod record;
mod sample;
mod sizing;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use k8s_openapi::jiff::Timestamp;
use parking_lot::Mutex;
use tailrace_kafka::{Commits, Sampler};
use tokio::time::MissedTickBehavior;

use crate::context::Context;
use crate::fleet::{Fleet, Running};
use crate::store::{Key, Owner, SCALED};
pub use decide::{Decision, Situation, decide, patience};
use record::{Record, SHOWN_EVERY};
pub use sample::{Input, Partition, Sample};

const EVERY: Duration = Duration::from_secs(1);

struct Autoscaler {
    cx: Arc<Context>,
    began: Instant,
    records: HashMap<Key, Record>,
    ends: BTreeMap<String, Vec<i64>>,
    commits: BTreeMap<String, Commits>,
}

pub(crate) async fn control(cx: Arc<Context>, fleet: Fleet) {
    let sampler = match Sampler::new(&cx.config.kafka) {
        Ok(sampler) => Arc::new(Mutex::new(sampler)),
        Err(error) => return tracing::error!("{error}"),
    };
    let (records, ends, commits) = Default::default();
    let (mut autoscaler, mut ticks) =
        (Autoscaler { cx, began: Instant::now(), records, ends, commits }, tokio::time::interval(EVERY));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        let stages = fleet.stages(&autoscaler.cx);
        let time = autoscaler.measure(&sampler, &stages).await;
        let mut known = std::mem::take(&mut autoscaler.records);
        for stage in &stages {
            let mut record = known.remove(&stage.key).unwrap_or_else(|| Record::new(stage));
            autoscaler.follow(stage, &mut record, time);
            autoscaler.records.insert(stage.key.clone(), record);
        }
        *autoscaler.cx.store.pulses.lock() =
            autoscaler.records.iter().map(|(key, record)| (key.clone(), record.pulse)).collect();
    }
}

async fn ask<T: Default + Send + 'static>(
    sampler: &Arc<Mutex<Sampler>>,
    call: impl FnOnce(&mut Sampler) -> T + Send + 'static,
) -> T {
    let sampler = sampler.clone();
    tokio::task::spawn_blocking(move || call(&mut sampler.lock())).await.unwrap_or_default()
}

impl Autoscaler {
    /// Gives the time that the ends are from.
    async fn measure(&mut self, sampler: &Arc<Mutex<Sampler>>, stages: &[Running]) -> (f64, i64) {
        let readings =
            || stages.iter().flat_map(|stage| stage.info.readings.iter().map(move |reading| (stage, reading)));
        let positions = stages.iter().filter(|stage| stage.replicas > 0).map(|stage| &stage.info.positions);
        let journals = || stages.iter().flat_map(|stage| stage.info.journals.iter().chain(&stage.info.dead_letters));
        let watermarks = stages.iter().flat_map(|stage| &stage.info.watermarks).map(|(_, topic)| topic);
        let topics = readings().map(|(_, (_, topic))| topic).chain(positions).chain(journals()).chain(watermarks);
        let topics: BTreeSet<String> = topics.cloned().collect();
        let ends = ask(sampler, move |sampler| {
            sampler.ends(&topics).inspect_err(|error| tracing::debug!("{error}")).unwrap_or_default()
        });
        let earlier = std::mem::replace(&mut self.ends, ends.await);
        *self.cx.store.journals.lock() =
            journals().filter_map(|topic| Some((topic.clone(), *self.ends.get(topic)?.first()?))).collect();
        let time = (self.began.elapsed().as_secs_f64(), Timestamp::now().as_microsecond());

        // The offsets of a sleeping stage stay as they are.
        let (mut known, mut groups) = (std::mem::take(&mut self.commits), Vec::new());
        for (stage, (group, topic)) in readings().filter(|(_, (_, topic))| self.ends.contains_key(topic)) {
            let rests =
                self.records.get(&stage.key).is_some_and(|record| record.changed.elapsed() > Duration::from_secs(30));
            match known
                .remove(group)
                .filter(|_| stage.replicas == 0 && rests && earlier.get(topic) == self.ends.get(topic))
            {
                Some(commits) => drop(self.commits.insert(group.clone(), commits)),
                None => groups.push(group.clone()),
            }
        }
        let commits =
            ask(sampler, move |sampler| sampler.commits(&groups.iter().map(String::as_str).collect::<Vec<_>>()));
        self.commits.extend(commits.await);
        time
    }

    fn follow(&self, stage: &Running, record: &mut Record, time: (f64, i64)) {
        record.observe(stage, self.ends.get(&stage.info.positions));
        let sample = Sample::new(time, &stage.info.readings, &self.ends, &self.commits);
        record.add(stage, sample.map(|sample| sample.hearing(&stage.info.watermarks, &self.ends, &self.commits)));
        if stage.info.driver.is_some() {
            record.pulse.rate = self.cx.store.intakes.lock().get(&stage.key).copied();
        }
        let decision = self.cx.store.update(&stage.key, |notes| {
            let decision = record.decide(stage, notes);
            if let Some(Decision { replicas, reason }) = &decision {
                notes.rescale(stage.replicas, *replicas, reason);
                notes.rescaling = true;
            }
            let has_turned = record.is_behind(stage) && notes.behind.is_none();
            if decision.is_some() || has_turned || record.shown.elapsed() >= SHOWN_EVERY {
                record.show(stage, notes);
            }
            decision
        });
        if let Some(Decision { replicas, reason }) = decision.flatten() {
            let note = scaled(stage.info.label, &stage.key.stage, stage.replicas, replicas, &reason);
            let (cx, info) = (self.cx.clone(), stage.info.clone());
            tokio::spawn(async move { cx.tell(&info.owner, false, SCALED, &note).await });
        }
    }
}

/// For a controller: gives a sleeping stage the workers that it had.
pub(crate) async fn wake<O: Owner>(cx: &Context, owner: &O, stage: &str, reason: &str) {
    let woken = cx.store.notes(owner, stage, |notes| {
        let before = notes.last_scaling.as_ref().filter(|last| last.to == 0)?.from;
        notes.rescale(0, before, reason);
        Some(before)
    });
    if let Some(to) = woken {
        cx.tell(&owner.object_ref(&()), false, SCALED, &scaled(O::LABEL, stage, 0, to, reason)).await;
    }
}

/// The note of a `Scaled` Event.
fn scaled(label: &str, stage: &str, from: i32, to: i32, reason: &str) -> String {
    match label {
        tailrace_api::ZONE_LABEL => format!("archiver: from {from} to {to} pods: {reason}"),
        _ => format!("stage {stage:?}: from {from} to {to} workers: {reason}"),
    }
}
