//! The `Zone` resource.

use std::fmt;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{DatasetContent, NAME, Span};

const RETENTION_RULE: &str = "retention applies only to the tiers Landing and Explorative; the others keep their data";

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
    {"rule": "!has(self.retention) || self.tier in ['Landing', 'Explorative']", "message": RETENTION_RULE}
]))]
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

    /// The same rule that the API server applies.
    pub fn check(&self) -> Result<(), &'static str> {
        if self.retention.is_some() && self.keeps().is_none() { Err(RETENTION_RULE) } else { Ok(()) }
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
    /// `Ready` says whether the topics of its datasets have the zone's retention.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The number of its datasets.
    #[serde(default)]
    pub dataset_count: i32,
    /// Its datasets. One stays here after its writer is deleted, for as long as its topic exists.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub datasets: Vec<CatalogEntry>,
}

/// One dataset of a zone.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CatalogEntry {
    /// Its name within the zone.
    pub name: String,
    /// The Kafka topic that holds it, one message per row.
    pub topic: String,
    #[serde(flatten)]
    pub content: DatasetContent,
    /// The pipeline that writes it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub writer: Option<String>,
    /// The pipelines that read it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub readers: Vec<String>,
}
