//! How a record is written.

use std::collections::BTreeMap;
use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    #[default]
    Json,
    Csv,
    Text,
    Avro,
    Protobuf,
    JsonSchema,
    Parquet,
}

impl Format {
    /// Whether a message in it names its schema in a registry.
    pub fn is_registered(self) -> bool {
        matches!(self, Self::Avro | Self::Protobuf | Self::JsonSchema)
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Json | Self::Csv | Self::Text)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(serde_json::json!(self).as_str().unwrap_or_default())
    }
}

/// A schema registry with Confluent's API.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SchemaRegistry {
    /// The URL, such as `https://app:${PASSWORD}@registry:8081`. `${NAME}` stands for an environment variable of the
    /// pod.
    #[schemars(length(min = 1, max = 4096))]
    pub url: String,
    /// Headers for each request. `${NAME}` stands for an environment variable of the pod.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub headers: BTreeMap<String, String>,
}
