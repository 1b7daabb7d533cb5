//! What the operator reports about a Pipeline.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{DatasetName, Format, Run};

/// What the operator reports about a Pipeline.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PipelineStatus {
    /// The generation of the spec that this status is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// The last generation of the spec that the Deployments were brought to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub applied_generation: Option<i64>,
    /// `Planned` says whether the spec is right; while it is not, the last good plan keeps running. `Ready` says
    /// whether all pods run the present spec. `Degraded` says that a stage fails again and again, and `Behind`
    /// that a record has waited for longer than its stage's `scaling.catchUp` and 15s.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// Ready pods and wanted pods, such as `2/3`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pods: Option<String>,
    /// The stages that run.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stages: Vec<StageStatus>,
    /// The Kafka topic that holds the records which could not be processed, each with its origin and the reason.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dead_letters: Option<String>,
    /// The datasets that the running plan reads.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reads: Vec<DatasetName>,
    /// The datasets that the running plan writes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub writes: Vec<WrittenDataset>,
}

/// One running stage.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct StageStatus {
    /// The stage's name.
    pub name: String,
    /// `Running`, `Sleeping`, `Starting`, `Suspended`, `Behind` or `Failing`.
    #[serde(default)]
    pub state: StageState,
    /// Why it is behind or failing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// The ConfigMap that holds its plan.
    pub plan: String,
    /// The number of pods that it should have.
    pub replicas: i32,
    /// The number of pods that are ready.
    pub ready_replicas: i32,
    /// How many records wait for it. Behind another stage this is an estimate. It is absent while Kafka does not tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lag: Option<i64>,
    /// For how many seconds the oldest of those has waited.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lag_seconds: Option<i64>,
    /// How many records a second arrive for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<f64>,
    /// How often one of its pods has failed or was taken away.
    pub restarts: i32,
    /// The restarts by their cause: `Crashed`, `OutOfMemory`, `Deleted`, `Evicted`, `NodeLost`, `Frozen`, `Stalled` or
    /// `CutOff`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub restart_causes: BTreeMap<String, i32>,
    /// The last change to its number of workers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_scaling: Option<Rescale>,
    /// Why one of its pods cannot start, or last failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_failure: Option<String>,
    /// Its last changes in size and its last restarts, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub history: Vec<Occurrence>,
    /// Why it last could not process a record. `tailrace tail --dead-letters` has the records.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_dead_letter: Option<LastDeadLetter>,
    /// Where it takes uploads or lines, inside the cluster.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    /// How often it has been replayed, by its own pipeline or by those that it reads.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub generation: i32,
    /// Its last runs, oldest first. `tailrace query` has all of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub runs: Vec<Run>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum StageState {
    Running,
    Sleeping,
    #[default]
    Starting,
    Suspended,
    Behind,
    Failing,
}

/// Something that has happened to a stage's pods.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Occurrence {
    /// When the operator saw or decided it.
    pub time: Time,
    /// `Scaled`, or the cause of a restart.
    pub reason: String,
    /// What it was about.
    pub message: String,
}

/// A dead letter, without its record.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LastDeadLetter {
    /// When it was written.
    pub time: String,
    /// Where the record failed.
    pub step: String,
    /// The kind of failure, such as `parse` or `expect`.
    pub cause: String,
    /// Why. A pipeline that holds a zone's key does not tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// A change to the number of a stage's workers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Rescale {
    /// When it was decided.
    pub time: Time,
    /// The number before.
    pub from: i32,
    /// The number after.
    pub to: i32,
    /// Why.
    pub reason: String,
}

/// A dataset that a pipeline writes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct WrittenDataset {
    /// `zone/name`.
    pub dataset: DatasetName,
    #[serde(flatten)]
    pub content: DatasetContent,
    /// The datasets and outside sources that its rows are made of.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sources: Vec<String>,
}

/// What a dataset's messages hold.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct DatasetContent {
    /// Its columns. An untyped dataset has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schema: Option<String>,
    /// `json`, unless `publishRaw` fills it with records of another format.
    #[serde(default)]
    pub format: Format,
    /// The columns by which a row replaces an earlier one. An append-only dataset has none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub key: Vec<String>,
    /// How often a replay has replaced its rows.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub generation: i32,
    /// Its writer's `spec.replay.generation`.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub replay: i32,
    /// The columns that its table has and its rows no longer do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dropped: Option<String>,
    /// The columns that are encrypted under its zone's key.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub protected: Vec<String>,
    /// The zone under whose key its untyped records are encrypted whole.
    #[serde(rename = "sealedBy", skip_serializing_if = "Option::is_none")]
    pub sealed_by: Option<String>,
    /// The event time that its rows carry, if all its writers have one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<DatasetTime>,
}

/// The event time that a dataset's readers get from its writers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct DatasetTime {
    /// Stands for the sources that its watermarks speak of.
    pub origin: String,
    /// The columns whose order is that of event time.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub columns: Vec<String>,
    /// The windows that its rows are results of.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window: Option<String>,
    /// Where those columns hold the time that a source gave: that source's settings.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<super::EventTime>,
}

impl PipelineStatus {
    pub fn condition(&self, kind: &str) -> Option<&Condition> {
        self.conditions.iter().find(|condition| condition.type_ == kind)
    }
}

fn is_zero(number: &i32) -> bool {
    *number == 0
}
