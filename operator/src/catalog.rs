//! What the planner is told of a namespace. Datasets are as their writers' running plans have them, so a wrong edit
//! of one pipeline changes nothing for its readers.

use std::collections::HashMap;

use kube::ResourceExt;
use parking_lot::Mutex;
use tailrace_api::{DatasetName, Pipeline, WrittenDataset, Zone};
use tailrace_engine::plan::PipelinePlan;
use tailrace_engine::planner::{Catalog, Dataset, StoredTable};

/// By a pipeline's uid: the datasets of the plan that was last accepted for it. Its status says the same a moment
/// later, but in that moment a second pipeline could claim one of them.
pub type Accepted = Mutex<HashMap<String, Vec<WrittenDataset>>>;

/// `pipelines` are in the order of their creation.
pub fn catalog(
    namespace: &str,
    zones: &[&Zone],
    pipelines: &[&Pipeline],
    accepted: &HashMap<String, Vec<WrittenDataset>>,
) -> Catalog {
    let mut catalog = Catalog { namespace: namespace.into(), complete: true, ..Catalog::default() };
    for zone in zones {
        catalog.zones.insert(zone.name_any(), zone.spec.clone());
        for entry in zone.status.iter().flat_map(|status| &status.datasets) {
            let is_archived = entry.rows > Some(0) && !entry.saved;
            let table = StoredTable {
                content: &(&entry.content).into(),
                lineage: &entry.lineage,
                is_expired: entry.expired,
                is_archived,
            };
            catalog.add_table(DatasetName { zone: zone.name_any(), name: entry.name.clone() }, table);
        }
    }
    for pipeline in pipelines.iter().rev() {
        let reported = pipeline.status.as_ref().map(|status| &status.writes);
        // What is accepted may never be applied, so it only claims the datasets that nothing else tells of.
        let claimed = accepted.get(&pipeline.uid().unwrap_or_default()).into_iter().flatten();
        for written in claimed {
            let claim = Dataset::new(None, &(&written.content).into());
            catalog.datasets.entry(written.dataset.clone()).or_insert(claim).writer = Some(pipeline.name_any());
        }
        for written in reported.into_iter().flatten() {
            let sources = catalog.datasets.remove(&written.dataset).map(|known| known.sources).unwrap_or_default();
            let dataset = Dataset { sources, ..Dataset::new(Some(pipeline.name_any()), &(&written.content).into()) };
            catalog.datasets.insert(written.dataset.clone(), dataset);
        }
    }
    catalog
}

/// Whether rows that the plan writes would come back to it through other pipelines.
pub fn closes_circle(plan: &PipelinePlan, pipelines: &[&Pipeline]) -> bool {
    let others = pipelines.iter().filter(|other| other.name_any() != plan.name);
    let mut unreached: Vec<_> = others.filter_map(|other| other.status.as_ref()).collect();
    let mut fed: Vec<&DatasetName> = plan.writes.keys().collect();
    while let Some(dataset) = fed.pop() {
        for reader in unreached.extract_if(.., |other| other.reads.contains(dataset)) {
            if reader.writes.iter().any(|written| plan.reads.contains(&written.dataset)) {
                return true;
            }
            fed.extend(reader.writes.iter().map(|written| &written.dataset));
        }
    }
    false
}
