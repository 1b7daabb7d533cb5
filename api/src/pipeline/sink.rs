//! Where a stage's rows go.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Format, TOPIC, exactly_one, only};
use crate::DatasetName;

const KINDS: &[&str] = &["dataset", "kafka", "file", "log", "webhook", "postgres", "mysql", "cassandra"];

/// One kind of sink.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("x-kubernetes-validations" = [exactly_one(KINDS)]))]
pub struct Sink {
    /// Writes to a dataset, `zone/name`, exactly once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dataset: Option<DatasetName>,
    /// Writes to a Kafka topic, exactly once for readers with `isolation.level=read_committed`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kafka: Option<KafkaSink>,
    /// Appends committed rows to a file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<FileSink>,
    /// Writes committed rows to standard error as JSON lines, at least once. Write `log: {}`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log: Option<LogSink>,
    /// Posts each committed row as JSON, at least once, with an `Idempotency-Key` that stays the same on a repeat.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub webhook: Option<WebhookSink>,
    /// Writes committed rows to a PostgreSQL table, exactly once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub postgres: Option<TableSink>,
    /// Writes committed rows to a table of MySQL or MariaDB, exactly once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mysql: Option<TableSink>,
    /// Writes committed rows to a Cassandra table by their key, so that a repeat changes nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cassandra: Option<TableSink>,
}

#[derive(Clone, Copy, Debug)]
pub enum SinkKind<'a> {
    Dataset(&'a DatasetName),
    Kafka(&'a KafkaSink),
    File(&'a FileSink),
    Log,
    Webhook(&'a WebhookSink),
    Postgres(&'a TableSink),
    Mysql(&'a TableSink),
    Cassandra(&'a TableSink),
}

impl Sink {
    /// The name of its kind's field, such as `webhook`.
    pub fn kind_name(&self) -> &'static str {
        super::kind_name(self, KINDS)
    }

    pub fn kind(&self) -> Result<SinkKind<'_>, String> {
        let variants = [
            self.dataset.as_ref().map(SinkKind::Dataset),
            self.kafka.as_ref().map(SinkKind::Kafka),
            self.file.as_ref().map(SinkKind::File),
            self.log.as_ref().map(|_| SinkKind::Log),
            self.webhook.as_ref().map(SinkKind::Webhook),
            self.postgres.as_ref().map(SinkKind::Postgres),
            self.mysql.as_ref().map(SinkKind::Mysql),
            self.cassandra.as_ref().map(SinkKind::Cassandra),
        ];
        only(KINDS, variants)
    }
}

/// A Kafka topic to write.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct KafkaSink {
    /// The topic. It is created if it is missing, and never deleted.
    #[schemars(pattern(TOPIC), length(max = 249))]
    pub topic: String,
    /// The columns that make the message key: one column as text, several as a JSON list. Without any, a row keeps
    /// the key of the message that it came from.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    pub key: Vec<String>,
    /// For each header of a message, the column that holds its value.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub headers: BTreeMap<String, String>,
    /// How a row is written: `json`, `csv` (without a header), `text` (of a row with one column), or with a
    /// `schemaRegistry`, `avro`, `protobuf` or `json-schema`.
    #[serde(default)]
    pub format: Format,
}

/// A file to write.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FileSink {
    /// The file. In a cluster it must lie on one of `pod.volumes`.
    #[schemars(length(min = 1, max = 4096))]
    pub path: String,
    /// How a row is written: `json` (a line each), `csv` (under a header) or `text` (of a row with one column).
    #[serde(default)]
    pub format: Format,
}

/// The log has no settings.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LogSink {}

/// An HTTP endpoint to post to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct WebhookSink {
    /// The URL. `${NAME}` stands for an environment variable of the pod.
    #[schemars(length(min = 1, max = 4096))]
    pub url: String,
    /// Headers for each request. `${NAME}` stands for an environment variable of the pod.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub headers: BTreeMap<String, String>,
}

/// A database table to write.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TableSink {
    /// The database, such as `postgres://app:${PASSWORD}@db/shop`, `mysql://db/shop` or `cassandra://db/KEYSPACE`.
    /// `${NAME}` stands for an environment variable of the pod.
    #[schemars(length(min = 1, max = 4096))]
    pub url: String,
    /// The table, as `name` or `schema.name`. It is created if it is missing.
    #[schemars(length(min = 1, max = 127))]
    pub table: String,
    /// The columns by which a row replaces an earlier one. A keyed stream brings its own; without any, rows are
    /// appended.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    pub key: Vec<String>,
}
