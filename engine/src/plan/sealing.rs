//! What a stage encrypts.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// What the stages of a pipeline that holds a zone's key encrypt.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Sealing {
    /// The zones whose keys it needs. That of the first is for its own topics, dead letters and pseudonyms.
    pub zones: Vec<String>,
    /// By topic: the zone whose key encrypts it, and how.
    pub topics: BTreeMap<String, (String, Protection)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Protection {
    /// Whole messages.
    Internal,
    /// Whole records, as text.
    Records,
    /// These columns, also where they are part of the dataset's key.
    Columns { columns: Vec<String>, key: Vec<String> },
}
