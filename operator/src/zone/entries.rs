//! A zone's catalog, from what the pipelines and the archiver report.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};

use kube::ResourceExt;
use tailrace_api::{CatalogEntry, DatasetName, Pipeline, Zone};
use tailrace_engine::lineage::{lineage, own_lineage, sources_in};
use tailrace_engine::names::dataset_topic;
use tailrace_engine::plan::{ArchivePlan, Notice};
use tailrace_engine::planner::misfit;

use crate::store::whole_seconds;

/// What is known of a zone's namespace.
pub struct Reports<'a> {
    pub zone: &'a Zone,
    pub zones: Vec<&'a Zone>,
    pub pipelines: Vec<&'a Pipeline>,
    pub notices: &'a BTreeMap<String, Option<Notice>>,
}

fn known(zone: &Zone) -> impl Iterator<Item = &CatalogEntry> {
    zone.status.iter().flat_map(|status| &status.datasets)
}

impl Reports<'_> {
    pub fn name(&self, name: &str) -> DatasetName {
        DatasetName { zone: self.zone.name_any(), name: name.into() }
    }

    /// A deleted Zone of the same name may have left notices, and its tables may be gone.
    fn notices(&self) -> impl Iterator<Item = (&String, Option<&Notice>)> {
        let all = self.notices.iter().map(|(name, notice)| (name, notice.as_ref()));
        all.filter(|(_, notice)| notice.is_none_or(|notice| notice.uid == self.zone.metadata.uid))
    }

    fn sources(&self, dataset: &str) -> Vec<String> {
        let mut written = self.pipelines.iter().flat_map(|pipeline| &pipeline.status).flat_map(|status| &status.writes);
        let written = written.find(|written| written.dataset.to_string() == dataset).map(|written| &written.sources);
        written.cloned().unwrap_or_else(|| {
            let noticed = self.notices().filter_map(|(_, notice)| Some(&notice?.lineage));
            let listed = self.zones.iter().flat_map(|zone| known(zone)).map(|entry| &entry.lineage);
            let mut said = noticed.chain(listed).map(|lineage| sources_in(lineage, dataset));
            said.find(|sources| !sources.is_empty()).unwrap_or_default()
        })
    }

    /// A dataset that was in the catalog stays in it when its writer goes. `topics` are all that exist, if Kafka tells.
    pub fn entries(&self, topics: Option<&BTreeSet<String>>) -> Vec<CatalogEntry> {
        let orphan = |entry: &CatalogEntry| CatalogEntry { writer: None, readers: Vec::new(), ..entry.clone() };
        let mut entries: BTreeMap<_, _> = known(self.zone).map(|entry| (entry.name.clone(), orphan(entry))).collect();
        for (name, notice) in self.notices() {
            // A writer may have been accepted before the archiver had told of the table.
            let prevails = |notice: &&Notice| {
                entries.get(name).is_none_or(|entry| match notice.content.generation.cmp(&entry.content.generation) {
                    Ordering::Equal => notice.saved || misfit(&notice.content, &(&entry.content).into()).is_some(),
                    order => notice.saved || order.is_gt(),
                })
            };
            if let Some(Notice { content, saved, .. }) = notice.filter(prevails) {
                let entry = entries.entry(name.clone()).or_default();
                (entry.content, entry.saved) = (content.into(), *saved);
            }
            if let Some(entry) = entries.get_mut(name) {
                (entry.rows, entry.version) = notice.map(|notice| (notice.rows, notice.table_version)).unzip();
                entry.expired = notice.is_some_and(|notice| notice.expired);
                (entry.bytes, entry.updated) =
                    notice.map(|notice| (notice.bytes, whole_seconds(notice.updated / 1000))).unzip();
            }
        }
        let reports =
            || self.pipelines.iter().filter_map(|pipeline| Some((pipeline.name_any(), pipeline.status.as_ref()?)));
        for (pipeline, status) in reports() {
            for written in status.writes.iter().filter(|written| written.dataset.zone == self.zone.name_any()) {
                let entry = entries.entry(written.dataset.name.clone()).or_default();
                (entry.content, entry.writer, entry.saved) = (written.content.clone(), Some(pipeline.clone()), false);
            }
        }
        let complete = |(name, entry): (String, CatalogEntry)| {
            let dataset = self.name(&name);
            let topic = dataset_topic(&self.zone.namespace().unwrap_or_default(), &dataset, entry.content.generation);
            let exists = topics.map_or(entry.topic.is_some(), |topics| topics.contains(&topic));
            CatalogEntry {
                topic: (entry.writer.is_some() || (exists && !entry.saved)).then_some(topic),
                lineage: lineage(&dataset.to_string(), &|dataset| self.sources(dataset)),
                readers: reports()
                    .filter(|(_, status)| status.reads.contains(&dataset))
                    .map(|(name, _)| name)
                    .collect(),
                name,
                ..entry
            }
        };
        entries.into_iter().map(complete).filter(|entry| entry.topic.is_some() || entry.version.is_some()).collect()
    }

    /// What the archiver is to store.
    pub fn tables(&self, entries: &[CatalogEntry]) -> Vec<ArchivePlan> {
        let table = |entry: &CatalogEntry| {
            let (dataset, namespace) = (self.name(&entry.name), self.zone.namespace().unwrap_or_default());
            let is_stored = |name: &str| self.zones.iter().all(|zone| zone.name_any() != name || zone.spec.is_stored());
            let lineage = own_lineage(&dataset.to_string(), &|dataset| self.sources(dataset), &is_stored);
            ArchivePlan::new(&namespace, &dataset, &(&entry.content).into(), lineage)
        };
        entries.iter().filter(|entry| entry.topic.is_some()).map(table).collect()
    }
}
