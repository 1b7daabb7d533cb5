//! When a driver reads its source, and where it records that.

use serde::{Deserialize, Serialize};
use tailrace_api::DatasetName;

use super::input::History;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RunsPlan {
    pub schedule: Vec<String>,
    pub allow_empty: bool,
    /// The topic that brings triggers. Uploads have none.
    pub triggers: Option<String>,
    pub journals: Vec<Journal>,
}

/// A topic that records the runs, and the dataset that its records are about, with that dataset's topic.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Journal {
    pub topic: String,
    pub dataset: Option<DatasetName>,
    pub fills: Option<String>,
    /// The table that a snapshot replaces.
    pub compared: Option<History>,
}
