//! The sources that are read whole, in runs.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{exactly_one, only};

const SELECTIONS: &[&str] = &["table", "query"];
const PAGINGS: &[&str] = &["next", "page", "offset", "cursor"];

/// An HTTP API to poll with `GET`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct HttpSource {
    /// The URL. `${NAME}` stands for an environment variable of the pod, and with `forEach`, `{column}` for a value of
    /// the table's row.
    #[schemars(length(min = 1, max = 4096))]
    pub url: String,
    /// Headers for each request. `${NAME}` stands for an environment variable of the pod.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub headers: BTreeMap<String, String>,
    /// The field of a JSON response that holds the list of records, such as `data.items`. Without it, a list gives its
    /// items and an object gives itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub records: Option<String>,
    /// How to get the next page. Without it, a `Link` header with `rel="next"` is followed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub paging: Option<Paging>,
    /// One of the pipeline's tables. A run asks once for each of its rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub for_each: Option<String>,
    /// The most requests in a minute.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 100_000_000))]
    pub per_minute: Option<i32>,
}

/// One way to get the next page.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("x-kubernetes-validations" = [exactly_one(PAGINGS)]))]
pub struct Paging {
    /// The field of a response that holds the next page's URL, such as `links.next`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
    /// A query parameter that counts pages until one is empty. It starts at its value in the URL, or else at 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub page: Option<String>,
    /// A query parameter that counts the records so far, until a page is empty.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offset: Option<String>,
    /// Sends a field of each response with the next request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cursor: Option<Cursor>,
}

/// A token that names the next page.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Cursor {
    /// The field of a response that holds it, such as `meta.next_cursor`.
    pub field: String,
    /// The query parameter that takes it.
    pub parameter: String,
}

impl Paging {
    pub fn check(&self) -> Result<(), String> {
        let set = [self.next.is_some(), self.page.is_some(), self.offset.is_some(), self.cursor.is_some()];
        only(PAGINGS, set.map(|set| set.then_some(())))
    }
}

/// A table or query of an SQL database, read in one read-only transaction.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("x-kubernetes-validations" = [exactly_one(SELECTIONS)]))]
pub struct SqlSource {
    /// The database, such as `postgres://app:${PASSWORD}@db/shop` or `mysql://app:${PASSWORD}@db/shop`. `${NAME}` stands
    /// for an environment variable of the pod.
    #[schemars(length(min = 1, max = 4096))]
    pub url: String,
    /// The table, as `name` or `schema.name`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 255))]
    pub table: Option<String>,
    /// A `SELECT` in the database's own dialect.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 65536))]
    pub query: Option<String>,
}

/// A collection of MongoDB.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct MongoSource {
    /// The server and its database, such as `mongodb://app:${PASSWORD}@db/shop`. `${NAME}` stands for an environment
    /// variable of the pod.
    #[schemars(length(min = 1, max = 4096))]
    pub url: String,
    /// The collection.
    #[schemars(length(min = 1, max = 255))]
    pub collection: String,
    /// A query document in Extended JSON, such as `{"active": true}`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 65536))]
    pub filter: Option<String>,
}

impl SqlSource {
    pub fn check(&self) -> Result<(), String> {
        only(SELECTIONS, [&self.table, &self.query].map(|text| text.as_ref().map(drop)))
    }
}
