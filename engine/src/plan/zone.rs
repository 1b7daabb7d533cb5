//! All that a zone's archiver needs to run.

use serde::{Deserialize, Serialize};
use tailrace_api::{DatasetName, Span, Tier};

use crate::names;
use crate::settings::DatasetContent;

/// The table of a zone that records the runs which fill its datasets.
pub const RUNS: &str = "_runs";
const RUNS_SCHEMA: &str = "pipeline VARCHAR, stage VARCHAR, id BIGINT, dataset VARCHAR, revision VARCHAR, cause VARCHAR, \
    trigger VARCHAR, file VARCHAR, started TIMESTAMP, ended TIMESTAMP, state VARCHAR, error VARCHAR, records BIGINT, \
    rejected BIGINT, inserted BIGINT, updated BIGINT, deleted BIGINT, duplicates BIGINT, version BIGINT";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ZonePlan {
    pub version: u32,
    pub zone: String,
    /// The Zone's, which tells it from a deleted one of its name.
    pub uid: Option<String>,
    pub tier: Tier,
    pub commit_interval: Span,
    /// How long rows are kept, if not for ever.
    pub retention: Option<Span>,
    pub history: Span,
    pub topic_retention: Span,
    /// The topic of [`RUNS`]. A message without a key there only wakes the archiver.
    pub runs: String,
    /// The topic in which the archiver tells how its tables stand.
    pub notices: String,
    pub tables: Vec<ArchivePlan>,
}

/// One topic and its table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ArchivePlan {
    pub name: String,
    pub topic: String,
    pub content: DatasetContent,
    /// See [`own_lineage`](crate::lineage::own_lineage).
    pub lineage: Vec<String>,
}

impl ArchivePlan {
    pub fn new(namespace: &str, dataset: &DatasetName, content: &DatasetContent, lineage: Vec<String>) -> Self {
        let topic = names::dataset_topic(namespace, dataset, content.generation);
        Self { name: dataset.name.clone(), topic, content: content.clone(), lineage }
    }

    pub fn group(&self) -> String {
        format!("{}-Archiver", self.topic)
    }
}

/// What an archiver says of a table, under its name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Notice {
    pub version: u32,
    /// As in [`ZonePlan`].
    pub uid: Option<String>,
    /// Whether it is a query's result.
    pub saved: bool,
    pub content: DatasetContent,
    pub lineage: Vec<String>,
    pub table_version: i64,
    pub rows: i64,
    pub bytes: i64,
    /// When it last got a row, in milliseconds.
    pub updated: i64,
    /// Whether rows have left it by its zone's retention.
    #[serde(default)]
    pub expired: bool,
}

pub fn runs_content() -> DatasetContent {
    let key = ["pipeline", "stage", "id", "dataset"].map(String::from).into();
    DatasetContent { schema: Some(RUNS_SCHEMA.into()), key, ..DatasetContent::default() }
}
