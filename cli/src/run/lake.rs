//! Does for a run with `--lake` what the Zone controller does in a cluster.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};
use tailrace_api::DatasetName;
use tailrace_engine::lineage::own_lineage;
use tailrace_engine::names::{dataset_topic, runs_topic};
use tailrace_engine::plan::{ArchivePlan, PipelinePlan, ZonePlan};
use tailrace_engine::planner::{Catalog, StoredTable};
use tailrace_engine::protect::Keys;
use tailrace_lake::query::tables;
use tailrace_lake::{Store, TableState, ZoneNote};

use crate::error::misuse;
use crate::place;

/// The tables that the lake has, by their topics.
pub type Stored = BTreeMap<String, (DatasetName, TableState)>;

pub struct Lake {
    pub store: Store,
    tables: BTreeMap<DatasetName, TableState>,
}

impl Lake {
    pub async fn open(location: &str) -> Result<Self> {
        let store = place::create(location)?;
        Ok(Self { tables: tables(&store).await?.into_iter().map(|(name, _, state)| (name, state)).collect(), store })
    }

    /// Tells a catalog of its tables.
    pub fn describe(&self, catalog: &mut Catalog) {
        for (name, state) in &self.tables {
            let is_archived = state.rows > 0 && state.topic.is_some();
            let table = StoredTable {
                content: &state.content,
                lineage: &state.lineage,
                is_expired: state.expired,
                is_archived,
            };
            catalog.add_table(name.clone(), table);
        }
    }

    pub fn stored(&self, namespace: &str) -> Stored {
        self.tables
            .iter()
            .map(|(name, state)| {
                (dataset_topic(namespace, name, state.content.generation), (name.clone(), state.clone()))
            })
            .collect()
    }

    /// A lake remembers which key each zone has had, so that no table comes to be under two.
    pub async fn check_keys(&self, keys: &Keys) -> Result<()> {
        for (zone, key) in &keys.0 {
            let path = format!("_run/{zone}.key-id");
            self.store.put(&path, key.id().into(), false).await?;
            if self.store.get(&path).await?.is_some_and(|id| id != key.id()) {
                return misuse(format!(
                    "this lake has had another key for the zone {zone:?}; give its folder with --keys"
                ));
            }
        }
        Ok(())
    }

    /// The archivers' plans: for the zones that the manifests have, and for those that the pipelines fill.
    pub async fn zones(&self, catalog: &Catalog, plans: &[PipelinePlan]) -> Result<Vec<ZonePlan>> {
        let (namespace, mut zones) = (&catalog.namespace, Vec::new());
        let has_runs = |zone: &&String| {
            plans.iter().flat_map(|plan| &plan.topics).any(|topic| topic.name == runs_topic(namespace, zone))
        };
        let written = plans.iter().flat_map(|plan| plan.writes.keys()).map(|dataset| &dataset.zone);
        let read = plans.iter().flat_map(|plan| &plan.reads).map(|dataset| &dataset.zone).filter(has_runs);
        let names: BTreeSet<&String> = written.chain(read).chain(catalog.zones.keys()).collect();
        let sources = |name: &str| {
            let found = plans.iter().flat_map(|plan| &plan.sources).filter(|(dataset, _)| dataset.to_string() == name);
            found.flat_map(|(_, sources)| sources).cloned().collect()
        };
        for zone in names.into_iter().filter(|zone| catalog.is_stored(zone)) {
            let written = plans.iter().flat_map(|plan| &plan.writes).filter(|(dataset, _)| dataset.zone == *zone);
            let tables = written.map(|(dataset, content)| {
                let lineage = own_lineage(&dataset.to_string(), &sources, &|zone| catalog.is_stored(zone));
                ArchivePlan::new(namespace, dataset, content, lineage)
            });
            let mut plan = ZonePlan::new(namespace, zone, catalog.zones.get(zone), tables.collect());
            let store = self.store.within(zone);
            if let Some(note) = ZoneNote::read(&store).await?.filter(|_| !catalog.zones.contains_key(zone)) {
                (plan.tier, plan.retention) = (note.tier, note.retention);
            }
            let note = ZoneNote { tier: plan.tier, retention: plan.retention };
            note.write(&store).await.with_context(|| format!("zone {zone:?}"))?;
            zones.push(plan);
        }
        Ok(zones)
    }
}
