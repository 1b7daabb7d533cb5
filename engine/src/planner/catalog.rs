//! What a pipeline needs to know of the zones and of other pipelines' datasets, and the rules of the tiers.

use std::collections::BTreeMap;

use tailrace_api::{DatasetName, DatasetRules, Path, Problem, Tier, ZoneSpec};

use crate::settings::DatasetContent;

#[derive(Clone, Debug, Default)]
pub struct Catalog {
    pub namespace: String,
    pub zones: BTreeMap<String, ZoneSpec>,
    pub datasets: BTreeMap<DatasetName, Dataset>,
    /// Those whose tables have lost rows to their zone's retention.
    pub expired: std::collections::BTreeSet<DatasetName>,
    /// Those whose tables have rows from a topic, each with the generation of those rows.
    pub archived: BTreeMap<DatasetName, i32>,
    /// Whether this is all that exists, as in a cluster. Then a pipeline waits for a zone or dataset that is missing.
    /// Otherwise a missing zone has no rules, and a missing dataset is read by the schema that its reader gives.
    pub complete: bool,
}

#[derive(Clone, Debug)]
pub struct Dataset {
    /// A dataset outlives its writer, and another pipeline may then take it over.
    pub writer: Option<String>,
    pub content: DatasetContent,
    /// What its table is made of, if that is known.
    pub sources: Vec<String>,
}

impl Dataset {
    pub fn new(writer: Option<String>, content: &DatasetContent) -> Self {
        Self { writer, content: content.clone(), sources: Vec::new() }
    }
}

/// What a table tells of its dataset.
pub struct StoredTable<'a> {
    pub content: &'a DatasetContent,
    pub lineage: &'a [String],
    pub is_expired: bool,
    /// Whether it has rows from a topic, unlike a saved query result.
    pub is_archived: bool,
}

impl Catalog {
    pub fn add_table(&mut self, name: DatasetName, table: StoredTable) {
        self.expired.extend(table.is_expired.then(|| name.clone()));
        self.archived.extend(table.is_archived.then(|| (name.clone(), table.content.generation)));
        let sources = crate::lineage::sources_in(table.lineage, &name.to_string());
        self.datasets.insert(name, Dataset { sources, ..Dataset::new(None, table.content) });
    }
}

/// The latest tier that rows have been in, and the dataset there.
pub(super) type Provenance = Option<(Tier, DatasetName)>;

impl Catalog {
    pub fn is_stored(&self, zone: &str) -> bool {
        self.zones.get(zone).is_none_or(ZoneSpec::is_stored)
    }

    pub(super) fn rules(&self, dataset: &DatasetName) -> Option<&DatasetRules> {
        self.zones.get(&dataset.zone)?.rules(&dataset.name)
    }

    pub(super) fn zone(&self, dataset: &DatasetName, at: &Path) -> Result<Option<&ZoneSpec>, Problem> {
        match self.zones.get(&dataset.zone) {
            None if self.complete => Err(at.problem(format!("waiting for the Zone {:?}", dataset.zone)).waiting()),
            zone => Ok(zone),
        }
    }
}

/// Why rows may not be written to a dataset of this tier.
pub(super) fn breach(from: &Provenance, to: Tier, content: &DatasetContent) -> Option<String> {
    match (from, to) {
        (_, Tier::Landing | Tier::Raw) if !content.key.is_empty() => {
            Some(format!("the tier {to} is append-only, and this stream is keyed"))
        }
        (_, Tier::Harmonized | Tier::Distilled | Tier::Delivery) if content.schema.is_none() => {
            Some(format!("the tier {to} is typed, and these records are not; give their source a schema"))
        }
        (_, Tier::Explorative) | (Some((Tier::Landing, _)), Tier::Raw) | (None, _) => None,
        (Some((Tier::Landing, dataset)), _) => Some(format!("{dataset} is in the tier Landing, which feeds Raw only")),
        (Some((tier, dataset)), _) => {
            (to < *tier).then(|| format!("data flows forward only, not from {dataset} ({tier}) back to the tier {to}"))
        }
    }
}
