//! The `Zone` resource.

use std::collections::BTreeMap;
use std::fmt;

use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{DatasetContent, NAME, Path, PodSettings, Problem, Rescale, Span};

/// On a Zone: each new value wakes its archiver.
pub const WAKE_ANNOTATION: &str = "tailrace.dev/wake";
/// On an archiver's pod and other objects: the zone.
pub const ZONE_LABEL: &str = "tailrace.dev/zone";

const RETENTION_RULE: &str = "retention applies only to the tiers Landing and Explorative; the others keep their data";
const LANDING_RULE: &str = "a Landing zone has only topics, so storage, history, topicRetention and pod do not apply";
const STORAGE_RULE: &str = "set url or volume, not both; credentialsSecret goes with url";

/// A Zone is one tier of the lake. It holds the datasets `ZONE/name` of its namespace and sets their rules.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "tailrace.dev",
    version = "v1alpha1",
    kind = "Zone",
    namespaced,
    status = "ZoneStatus",
    shortname = "zn",
    category = "tailrace",
    doc = "A Zone is one tier of the lake. It holds the datasets `ZONE/name` of its namespace and sets their rules.",
    validation = Rule::new(format!("self.metadata.name.matches('{NAME}') && self.metadata.name.size() <= 63"))
        .message("the name must start with a letter and have at most 63 lower-case letters, digits and hyphens"),
    printcolumn = r#"{"name": "Tier", "type": "string", "jsonPath": ".spec.tier"}"#,
    printcolumn = r#"{"name": "Ready", "type": "string", "jsonPath": ".status.conditions[?(@.type==\"Ready\")].status"}"#,
    printcolumn = r#"{"name": "Datasets", "type": "integer", "jsonPath": ".status.datasetCount"}"#,
    printcolumn = r#"{"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"}"#
)]
#[schemars(extend("x-kubernetes-validations" = [
    {"rule": "!has(self.retention) || self.tier in ['Landing', 'Explorative']", "message": RETENTION_RULE},
    {"rule": "self.tier != 'Landing' || !(has(self.storage) || has(self.history) || has(self.topicRetention) || has(self.pod))", "message": LANDING_RULE},
    {"rule": "!has(self.history) || (self.history.contains('d') ? self.history.matches('[1-9][0-9]*d') : duration(self.history) >= duration('1h'))", "message": "history must be at least 1h"},
    {"rule": "(has(self.storage) && has(self.storage.url) ? self.storage.url : '') == (has(oldSelf.storage) && has(oldSelf.storage.url) ? oldSelf.storage.url : '')", "message": "the tables cannot move to another storage"}
]))]
#[serde(rename_all = "camelCase")]
pub struct ZoneSpec {
    /// `Landing` keeps records briefly and feeds Raw only. `Raw` keeps them for ever. `Harmonized`, `Distilled` and
    /// `Delivery` are typed, and data never flows from one to an earlier tier. `Explorative` reads anything, feeds
    /// no other tier and expires. The tier cannot be changed.
    #[schemars(extend("x-kubernetes-validations" = [{"rule": "self == oldSelf", "message": "the tier cannot be changed"}]))]
    pub tier: Tier,
    /// How long a Landing or Explorative zone keeps records. The default is `1d` for Landing and `7d` for
    /// Explorative.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retention: Option<Span>,
    /// Where the Delta tables are kept. The default is a volume of 10Gi.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub storage: Option<Storage>,
    /// How long a table's earlier versions can be read; at least `1h`. The default is `30d`. Rows do not expire with them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub history: Option<Span>,
    /// How long a record that is in its table also stays in the topic. The default is `7d`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub topic_retention: Option<Span>,
    /// The least time between two versions of a table that a stream fills. A run makes a version at once. A Landing
    /// zone has no tables.
    #[serde(default = "default_commit_interval")]
    pub commit_interval: Span,
    /// Contracts and protected columns of its datasets. A dataset needs no entry.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256), extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub datasets: Vec<DatasetRules>,
    /// The pipelines that get the zone's key. Only they can read or write protected columns.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256))]
    pub readers: Vec<String>,
    /// Settings for the archiver's pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pod: Option<PodSettings>,
}

fn default_commit_interval() -> Span {
    Span::millis(10_000)
}

/// S3 or a volume.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [
    {"rule": "has(self.url) ? !has(self.volume) : !has(self.credentialsSecret)", "message": STORAGE_RULE}
]))]
pub struct Storage {
    /// `s3://BUCKET/PATH`. The server must honour `If-None-Match` on `PUT`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(pattern(S3_URL), length(max = 1024))]
    pub url: Option<String>,
    /// A Secret with `AWS_ACCESS_KEY_ID` and `AWS_SECRET_ACCESS_KEY`, and perhaps `AWS_REGION` and `AWS_ENDPOINT_URL`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub credentials_secret: Option<String>,
    /// A PersistentVolumeClaim that the operator makes. It stays when the Zone is deleted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub volume: Option<ZoneVolume>,
}

pub(crate) const NAME_IN_ZONE: &str = "^[a-z0-9]([-_a-z0-9]{0,61}[a-z0-9])?$";
pub(crate) const S3_URL: &str = "^s3://[^/]+(/.*)?$";

/// A zone's volume.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ZoneVolume {
    /// The default is `10Gi`. It can grow where its class allows that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<Quantity>,
    /// The default is the cluster's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub storage_class_name: Option<String>,
}

/// What a zone asks of one dataset.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct DatasetRules {
    /// Its name within the zone.
    #[schemars(pattern(NAME_IN_ZONE), length(max = 63))]
    pub name: String,
    /// A contract, as SQL column definitions. The writer must give these columns with these types, and may add others.
    /// A row with a NULL in a NOT NULL column is a dead letter.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 65536))]
    pub schema: Option<String>,
    /// The columns that are encrypted in its topic and table. If it is untyped, whole records are.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub protected: Vec<String>,
}

impl ZoneSpec {
    /// How long its datasets keep records; `None` is for ever.
    pub fn keeps(&self) -> Option<Span> {
        match self.tier {
            Tier::Landing => Some(self.retention.unwrap_or(Span::days(1))),
            Tier::Explorative => Some(self.retention.unwrap_or(Span::days(7))),
            _ => None,
        }
    }

    /// Whether its datasets have tables.
    pub fn is_stored(&self) -> bool {
        self.tier != Tier::Landing
    }

    pub fn rules(&self, dataset: &str) -> Option<&DatasetRules> {
        self.datasets.iter().find(|rules| rules.name == dataset)
    }

    /// The rules that the API server applies, and those that it cannot.
    pub fn check(&self) -> Result<(), Problem> {
        for (index, volume) in self.pod.iter().flat_map(|pod| &pod.volumes).enumerate() {
            volume.check().map_err(|fault| Path::spec().join("pod").join("volumes").join(index).problem(fault))?;
        }
        let stores = self.storage.is_some() || self.pod.is_some() || self.history.or(self.topic_retention).is_some();
        let storage = self.storage.clone().unwrap_or_default();
        let mixed = if storage.url.is_some() { storage.volume.is_some() } else { storage.credentials_secret.is_some() };
        let faults = [
            ("retention", self.retention.is_some() && self.keeps().is_none(), RETENTION_RULE),
            ("tier", !self.is_stored() && stores, LANDING_RULE),
            ("storage", mixed, STORAGE_RULE),
            ("history", self.history.is_some_and(|span| span < Span::millis(3_600_000)), "expected at least 1h"),
        ];
        let fault = faults.into_iter().find(|(_, found, _)| *found);
        fault.map_or(Ok(()), |(field, _, message)| Err(Path::spec().join(field).problem(message)))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub enum Tier {
    Landing,
    Raw,
    Harmonized,
    Distilled,
    Delivery,
    Explorative,
}

impl fmt::Display for Tier {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// The zone's catalog.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ZoneStatus {
    /// The generation of the spec that this status is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// `Ready` says whether its topics follow its rules, and its archiver works or sleeps.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The number of its datasets.
    #[serde(default)]
    pub dataset_count: i32,
    /// Its datasets. One stays here after its writer is deleted, for as long as its topic or its table exists.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub datasets: Vec<CatalogEntry>,
    /// The pod that writes and serves its tables.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub archiver: Option<ArchiverStatus>,
}

/// A zone's archiver.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct ArchiverStatus {
    /// 1, or 0 while it sleeps.
    pub replicas: i32,
    /// How many records are not yet in a table.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lag: Option<i64>,
    /// For how many seconds the oldest of those has waited.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lag_seconds: Option<i64>,
    /// How often its pod has failed or was taken away, by cause.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub restart_causes: BTreeMap<String, i32>,
    /// When it last woke or went to sleep.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_scaling: Option<Rescale>,
    /// Why its pod cannot start, or last failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_failure: Option<String>,
    /// The last value of the annotation `tailrace.dev/wake` that it was woken for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub woken_for: Option<String>,
}

/// One dataset of a zone.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CatalogEntry {
    /// Its name within the zone.
    pub name: String,
    /// The Kafka topic that holds it, one message per row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub topic: Option<String>,
    /// Whether `tailrace query --into` or `tailrace promote` has written it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub saved: bool,
    #[serde(flatten)]
    pub content: DatasetContent,
    /// The pipeline that writes it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub writer: Option<String>,
    /// The rows in its table.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rows: Option<i64>,
    /// The size of the files that hold those.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes: Option<i64>,
    /// When its table last got a row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub updated: Option<Time>,
    /// The latest version of its table.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<i64>,
    /// Each step on the ways from the outside sources to it, as `FROM -> TO`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lineage: Vec<String>,
    /// Whether rows have left it by its zone's retention.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub expired: bool,
    /// The pipelines that read it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub readers: Vec<String>,
}
