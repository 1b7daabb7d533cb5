//! A zone's catalog, from what the pipelines report.

use std::collections::BTreeMap;

use kube::ResourceExt;
use tailrace_api::{CatalogEntry, Pipeline, Zone};
use tailrace_engine::names::dataset_topic;

/// A dataset that was in the catalog stays in it when its writer goes.
pub fn entries(zone: &Zone, pipelines: &[&Pipeline]) -> Vec<CatalogEntry> {
    let known = zone.status.iter().flat_map(|status| &status.datasets);
    let orphan = |entry: &CatalogEntry| {
        (entry.name.clone(), CatalogEntry { writer: None, readers: Vec::new(), ..entry.clone() })
    };
    let mut entries: BTreeMap<String, CatalogEntry> = known.map(orphan).collect();
    let reports = || pipelines.iter().filter_map(|pipeline| Some((pipeline.name_any(), pipeline.status.as_ref()?)));
    for (pipeline, status) in reports() {
        for written in status.writes.iter().filter(|written| written.dataset.zone == zone.name_any()) {
            let entry = CatalogEntry {
                name: written.dataset.name.clone(),
                topic: dataset_topic(&zone.namespace().unwrap_or_default(), &written.dataset),
                content: written.content.clone(),
                writer: Some(pipeline.clone()),
                readers: Vec::new(),
            };
            entries.insert(entry.name.clone(), entry);
        }
    }
    for (pipeline, status) in reports() {
        for read in status.reads.iter().filter(|read| read.zone == zone.name_any()) {
            entries.get_mut(&read.name).into_iter().for_each(|entry| entry.readers.push(pipeline.clone()));
        }
    }
    entries.into_values().collect()
}
