//! The steps that add columns from elsewhere.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Span;

pub(crate) const DISTANCE: &str = "^[0-9]{1,9}([.][0-9]{1,9})? ?(m|km)$";

/// Joins with the rows of a table that lie within a distance. It adds the table's columns and `distance_m`; one whose
/// name is taken gets `TABLE_` before it. A row with nothing nearby passes with nulls.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Nearby {
    /// One of the pipeline's tables.
    pub table: String,
    /// The row's latitude and longitude in degrees, as columns or SQL expressions.
    #[schemars(length(min = 2, max = 2))]
    pub from: Vec<String>,
    /// The table's latitude and longitude in degrees, as columns or SQL expressions.
    #[schemars(length(min = 2, max = 2))]
    pub to: Vec<String>,
    /// The greatest great-circle distance, such as `500m` or `10km`.
    #[schemars(pattern(DISTANCE))]
    pub within: String,
    /// Keeps only this many table rows for each row.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 1_000_000))]
    pub limit: Option<i32>,
    /// An SQL order over the joined columns, best first. The default is `distance_m`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub order_by: Option<String>,
    /// An SQL condition. Rows for which it does not hold pass with nulls, without a search.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub when: Option<String>,
}

/// Looks each row up with `GET`. A 404, or a NULL in the URL, gives nulls.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Http {
    /// The URL. `{column}` stands for a column's value, percent-encoded, and `${NAME}` for an environment variable of
    /// the pod.
    #[schemars(length(min = 1, max = 4096))]
    pub url: String,
    /// Headers for each request. `${NAME}` stands for an environment variable of the pod.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub headers: BTreeMap<String, String>,
    /// The columns to add, filled by name from the JSON object in the response.
    #[schemars(length(min = 1, max = 65536))]
    pub schema: String,
    /// How long each worker reuses a response.
    #[serde(default)]
    pub cache: Span,
    /// The most requests that each worker has open at once.
    #[serde(default = "eight")]
    #[schemars(range(min = 1, max = 256))]
    pub concurrency: i32,
    /// The most requests that each worker starts in a minute.
    #[serde(rename = "perMinute", skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 100_000_000))]
    pub per_minute: Option<i32>,
}

fn eight() -> i32 {
    8
}
