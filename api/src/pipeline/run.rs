//! One reading of a source outside Kafka.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::DatasetName;

/// On a Pipeline, with `/STAGE` after it: each new value starts a run of that stage.
pub const TRIGGER_ANNOTATION: &str = "trigger.tailrace.dev";

/// One reading of a file, an upload, an API or a database.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Run {
    /// Grows from each run of a stage to the next.
    pub id: i64,
    /// Stands for the stage's plan. It ends the name of the plan's ConfigMap.
    pub revision: String,
    /// `start`, `schedule`, `trigger`, `file` or `upload`.
    pub cause: String,
    /// The value of the trigger annotation that it answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trigger: Option<String>,
    /// The file or upload that it read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// When it started.
    pub started: String,
    /// When it ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ended: Option<String>,
    /// `Running`, `Succeeded`, `Failed`, or `Incomplete` for a snapshot that deleted nothing because some of its records
    /// could not be read.
    pub state: RunState,
    /// Why it failed or is incomplete.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The records that it read.
    pub records: i64,
    /// Those that became dead letters.
    pub rejected: i64,
    /// Of a snapshot: the rows with a new key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inserted: Option<i64>,
    /// Of a snapshot: the rows that have changed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub updated: Option<i64>,
    /// Of a snapshot: the rows that are gone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deleted: Option<i64>,
    /// Of a snapshot: the rows whose key an earlier row had. They are dead letters.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub duplicates: Option<i64>,
    /// The table versions that hold it. A run that changed nothing has none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub versions: Vec<TableVersion>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub enum RunState {
    #[default]
    Running,
    Succeeded,
    Incomplete,
    Failed,
}

/// A version of a dataset's table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TableVersion {
    /// `zone/name`.
    pub dataset: DatasetName,
    /// The version.
    pub version: i64,
}
