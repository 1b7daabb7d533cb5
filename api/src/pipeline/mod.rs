//! The `Pipeline` resource.

mod dialect;
mod exec;
mod feed;
mod format;
mod lookup;
mod pod;
mod pull;
mod run;
mod scaling;
mod sink;
mod source;
mod stateful;
mod status;
mod step;
mod window;

use std::collections::BTreeSet;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{DatasetName, NAME, Span};
pub use {
    dialect::*, exec::*, feed::*, format::*, lookup::*, pod::*, pull::*, run::*, scaling::*, sink::*, source::*,
    stateful::*, status::*, step::*, window::*,
};

/// A Pipeline reads records, passes them through steps and writes the results, exactly once.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "tailrace.dev",
    version = "v1alpha1",
    kind = "Pipeline",
    namespaced,
    status = "PipelineStatus",
    shortname = "pl",
    category = "tailrace",
    doc = "A Pipeline reads records, passes them through steps and writes the results, exactly once.",
    validation = Rule::new(format!("self.metadata.name.matches('{NAME}') && self.metadata.name.size() <= 63"))
        .message("the name must start with a letter and have at most 63 lower-case letters, digits and hyphens"),
    printcolumn = r#"{"name": "Ready", "type": "string", "jsonPath": ".status.conditions[?(@.type==\"Ready\")].status"}"#,
    printcolumn = r#"{"name": "Reason", "type": "string", "jsonPath": ".status.conditions[?(@.type==\"Ready\")].reason"}"#,
    printcolumn = r#"{"name": "Pods", "type": "string", "jsonPath": ".status.pods"}"#,
    printcolumn = r#"{"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"}"#,
    printcolumn = r#"{"name": "Message", "type": "string", "priority": 1, "jsonPath": ".status.conditions[?(@.type==\"Ready\")].message"}"#
)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!has(oldSelf.replay) || (has(self.replay) && self.replay.generation >= oldSelf.replay.generation)",
    "message": "replay.generation can only grow"
}]))]
pub struct PipelineSpec {
    /// The number of partitions of each topic that this pipeline creates, and so the most workers that can share
    /// one. It cannot be changed, because it decides where each key lives.
    #[serde(default = "default_partitions")]
    #[schemars(range(min = 1, max = 1024))]
    #[schemars(extend("x-kubernetes-validations" = [
        {"rule": "self == oldSelf", "message": "partitions cannot be changed; delete the Pipeline and apply it again"}
    ]))]
    pub partitions: i32,
    /// The longest that a busy stage works before it commits, from 1ms to 10s. A stage that has drained its input
    /// commits at once.
    #[serde(default = "default_commit_interval")]
    pub commit_interval: Span,
    /// Stops all pods. Positions and state are kept, and the pipeline goes on from there when this is unset.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub suspend: bool,
    /// Recomputes the pipeline from history, with new state, and replaces its datasets and those computed from them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replay: Option<Replay>,
    /// Sends dead letters through their stages again, each once. `tailrace redrive` sets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub redrive: Option<Redrive>,
    /// Lets a stage that is new, renamed or replayed write to a dataset or sink which may hold its earlier rows. Those stay.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub allow_repeats: bool,
    /// The registry for messages in `avro`, `protobuf` and `json-schema`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schema_registry: Option<SchemaRegistry>,
    /// Keyed data that every worker holds in memory. A `sql` step joins with a table by its name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64), extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub tables: Vec<Table>,
    /// Each stage has one source, a list of steps and one sink, and runs as one Deployment.
    #[schemars(length(min = 1, max = 64))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub stages: Vec<Stage>,
    /// Settings for the pods of all stages.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pod: Option<PodSettings>,
}

/// A request to compute a pipeline again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Replay {
    /// Raise it for each replay.
    #[schemars(range(min = 1, max = 1_000_000))]
    pub generation: i32,
    /// `earliest`, or a time such as `2026-01-31T00:00:00Z`. Records that arrived before it are left out, and so are
    /// the rows that were made of them.
    #[serde(default = "source::earliest")]
    #[schemars(length(max = 40))]
    pub from: String,
}

/// A request to process dead letters again. Those that an earlier request has covered are left out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Redrive {
    /// The time of the last dead letter to take, such as `2026-01-31T00:00:00Z`.
    #[schemars(length(max = 40))]
    pub until: String,
    /// Dead letters from before this time are passed over, also by later requests.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 40))]
    pub since: Option<String>,
    /// The stages whose dead letters it takes. The default is all.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub stages: Vec<String>,
}

fn default_partitions() -> i32 {
    4
}

fn default_commit_interval() -> Span {
    Span::millis(100)
}

/// One source, a list of steps and one sink.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Stage {
    /// Names the stage's Deployment, consumer group and topics. A renamed stage starts anew.
    #[schemars(pattern(NAME), length(max = 40))]
    pub name: String,
    /// Where the records come from, and how they are read.
    pub source: Source,
    /// What happens to each row, in order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub steps: Vec<Step>,
    /// Where the rows go. A stage that another stage reads needs none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sink: Option<Sink>,
    /// Bounds for the number of workers, which follows the lag. A source outside Kafka always has one pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scaling: Option<Scaling>,
    /// Settings for this stage's pods, laid over those of the pipeline.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pod: Option<PodSettings>,
}

/// Keyed data that every worker holds in memory.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Table {
    /// The table's name in SQL.
    #[schemars(pattern(SQL_NAME), length(max = 63))]
    pub name: String,
    /// The columns that identify a row. A later row replaces the earlier one with the same key.
    #[schemars(length(min = 1, max = 32))]
    pub key: Vec<String>,
    /// Where the rows come from: a `dataset` or `kafka` topic, which is followed, or a `file`, which is read when a
    /// pod starts.
    pub source: Source,
}

pub(crate) const SQL_NAME: &str = "^[a-z_][-_a-z0-9]*$";

impl Pipeline {
    /// Whether the status is about the present spec.
    pub fn is_observed(&self) -> bool {
        self.status.as_ref().and_then(|status| status.observed_generation) == self.metadata.generation
    }
}

impl PipelineSpec {
    /// Each stage's and table's name and source.
    pub fn sources(&self) -> impl Iterator<Item = (&str, &Source)> {
        let tables = self.tables.iter().map(|table| (table.name.as_str(), &table.source));
        self.stages.iter().map(|stage| (stage.name.as_str(), &stage.source)).chain(tables)
    }

    /// The datasets that its stages and tables read.
    pub fn reads(&self) -> BTreeSet<&DatasetName> {
        self.sources().filter_map(|(_, source)| source.dataset.as_ref()).collect()
    }

    /// The datasets that its stages write.
    pub fn writes(&self) -> BTreeSet<&DatasetName> {
        self.stages.iter().flat_map(Stage::writes).collect()
    }
}

impl Stage {
    /// Each place where it reads another stage: its source, which is `None`, and its joins, by their names.
    pub fn inlets(&self, from: &str) -> impl Iterator<Item = Option<&str>> {
        let joins = self.steps.iter().filter_map(|step| step.join.as_ref()).filter(move |join| join.with == from);
        let source = (self.source.stage.as_deref() == Some(from)).then_some(None);
        source.into_iter().chain(joins.map(|join| Some(join.name.as_str())))
    }

    pub fn reads_stage(&self, name: &str) -> bool {
        self.inlets(name).next().is_some()
    }

    /// The datasets that it writes, in the order that rows reach them.
    pub fn writes(&self) -> impl Iterator<Item = &DatasetName> {
        let published = self.steps.iter().filter_map(|step| step.publish.as_ref());
        let sunk = self.sink.as_ref().and_then(|sink| sink.dataset.as_ref());
        self.source.publish_raw.iter().chain(published).chain(sunk)
    }
}

/// Which of `fields` is set.
fn kind_name(value: &impl Serialize, fields: &[&'static str]) -> &'static str {
    let set = serde_json::json!(value);
    fields.iter().find(|field| set.get(field).is_some()).copied().unwrap_or_default()
}

/// The CEL rule that exactly one of `fields` is set.
fn exactly_one(fields: &[&str]) -> serde_json::Value {
    let terms: Vec<String> = fields.iter().map(|field| format!("(has(self.{field}) ? 1 : 0)")).collect();
    let message = format!("set exactly one of {}", fields.join(", "));
    serde_json::json!({"rule": format!("{} == 1", terms.join(" + ")), "message": message})
}

/// The one variant that is set, or the same complaint that the API server makes.
fn only<T>(fields: &[&str], variants: impl IntoIterator<Item = Option<T>>) -> Result<T, String> {
    let mut set = variants.into_iter().flatten();
    match (set.next(), set.next()) {
        (Some(one), None) => Ok(one),
        _ => Err(format!("set exactly one of {}", fields.join(", "))),
    }
}
