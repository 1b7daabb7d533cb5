//! Reads what drivers say of their runs, and archivers of their tables, into the notes for status.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use tailrace_api::{DatasetName, Run, RunState, TableVersion, ZONE_LABEL};
use tailrace_engine::plan::{self, Notice};

use crate::context::Context;
use crate::error::Result;
use crate::fleet::{Fleet, Running};
use crate::store::Notes;

/// Status has so many of a stage's runs.
const RECENT: usize = 5;
/// So many offsets of a topic of runs are read at most. Older runs are in status already.
const REACH: i64 = 2000;

/// What one topic has said.
#[derive(Default)]
struct Journal {
    next: i64,
    /// By pipeline and stage.
    runs: BTreeMap<(String, String), Vec<Run>>,
    /// Likewise: how each run has ended that was read since the last look, by its id.
    ended: BTreeMap<(String, String), BTreeMap<i64, RunState>>,
    tables: Arc<BTreeMap<String, Option<Notice>>>,
}

#[derive(Deserialize)]
struct Row {
    pipeline: String,
    stage: String,
    dataset: Option<DatasetName>,
    version: Option<i64>,
    #[serde(flatten)]
    run: Run,
}

pub async fn control(cx: Arc<Context>, fleet: Fleet) {
    let mut journals: BTreeMap<String, Journal> = BTreeMap::new();
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let (stages, ends) = (fleet.stages(&cx), cx.store.journals.lock().clone());
        journals.retain(|topic, _| stages.iter().any(|stage| stage.info.journals.contains(topic)));
        for stage in &stages {
            for (topic, end) in stage.info.journals.iter().filter_map(|topic| ends.get_key_value(topic)) {
                let journal = journals.entry(topic.clone()).or_default();
                match journal.catch_up(&cx, topic, *end, stage.info.label == ZONE_LABEL).await {
                    Ok(()) => drop(cx.store.update(&stage.key, |notes| journal.tell(stage, notes))),
                    Err(error) => tracing::debug!(topic, "{error}"),
                }
            }
        }
        journals.values_mut().for_each(|journal| journal.ended.clear());
    }
}

impl Journal {
    async fn catch_up(&mut self, cx: &Context, topic: &str, end: i64, of_tables: bool) -> Result<()> {
        // The topic has been made anew.
        if end < self.next {
            *self = Self::default();
        }
        if end == self.next {
            return Ok(());
        }
        let (topic, from) = (topic.to_owned(), if of_tables { self.next } else { self.next.max(end - REACH) });
        let entries = cx.kafka(move |kafka| {
            let (mut entries, (first, _)) = (BTreeMap::new(), kafka.bounds(&topic, 0)?);
            kafka
                .read(&topic, from.max(first), end, |(key, payload)| drop(entries.insert(key, payload)))
                .map(|()| entries)
        });
        for (key, payload) in entries.await? {
            let text = payload.and_then(|bytes| String::from_utf8(bytes).ok());
            if of_tables {
                match text.map(|text| plan::read(&text)).transpose() {
                    Ok(notice) => drop(Arc::make_mut(&mut self.tables).insert(key, notice)),
                    Err(error) => tracing::warn!(table = key, "a notice is passed over: {error}"),
                }
            } else if let Some(Row { pipeline, stage, dataset, version, mut run }) =
                text.and_then(|text| serde_json::from_str(&text).ok())
            {
                run.versions.extend(dataset.zip(version).map(|(dataset, version)| TableVersion { dataset, version }));
                let ended = self.ended.entry((pipeline.clone(), stage.clone())).or_default();
                ended.extend((run.state != RunState::Running).then_some((run.id, run.state)));
                merge(self.runs.entry((pipeline, stage)).or_default(), &run);
            }
        }
        self.next = end;
        Ok(())
    }

    fn tell(&self, stage: &Running, notes: &mut Notes) {
        let name = (stage.info.name().into(), stage.key.stage.clone());
        let (mut runs, own) = (notes.runs.to_vec(), self.runs.get(&name));
        let uncounted = (notes.counted + 1).max(stage.info.created)..;
        for (id, state) in self.ended.get(&name).into_iter().flat_map(|ended| ended.range(uncounted.clone())) {
            *notes.ended.entry(*state).or_default() += 1;
            notes.counted = *id;
        }
        // A run's id is the time of its start, and a deleted pipeline may have had this name.
        own.into_iter().flatten().filter(|run| run.id >= stage.info.created).for_each(|run| merge(&mut runs, run));
        (notes.runs, notes.tables) = (runs.into(), self.tables.clone());
    }
}

/// A run has a record for each dataset, first from its driver and then from the archiver, in any order across zones.
fn merge(runs: &mut Vec<Run>, new: &Run) {
    match runs.binary_search_by_key(&new.id, |run| run.id) {
        Err(place) => runs.insert(place, new.clone()),
        Ok(place) => {
            let old = &mut runs[place];
            let mut versions = std::mem::take(&mut old.versions);
            let further: Vec<_> = new.versions.iter().filter(|version| !versions.contains(version)).cloned().collect();
            if old.state == RunState::Running || !further.is_empty() {
                *old = new.clone();
            }
            versions.extend(further);
            versions.sort_by(|a, b| a.dataset.cmp(&b.dataset));
            old.versions = versions;
        }
    }
    runs.drain(..runs.len().saturating_sub(RECENT));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_records_of_a_run_add_up_in_any_order() {
        let version = |name: &str| vec![TableVersion { dataset: name.parse().unwrap(), version: 3 }];
        let running = Run { id: 1, ..Run::default() };
        let ended = Run { state: RunState::Succeeded, records: 7, ..running.clone() };
        let [a, b] = ["a/x", "b/x"].map(|name| Run { versions: version(name), ..ended.clone() });
        for order in [[&running, &ended, &a, &b], [&b, &running, &a, &ended], [&ended, &a, &b, &running]] {
            let mut runs = Vec::new();
            order.into_iter().for_each(|run| merge(&mut runs, run));
            assert_eq!(runs, [Run { versions: [version("a/x"), version("b/x")].concat(), ..ended.clone() }]);
        }
    }
}
