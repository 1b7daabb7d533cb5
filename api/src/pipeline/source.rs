//! Where a stage's or table's records come from.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::dialect::TimeUnit;
use super::{
    AmqpSource, Dialect, ExecSource, Format, HttpSource, MongoSource, MqttSource, SqlSource, TcpSource, exactly_one,
    only,
};
use crate::{DatasetName, NAME, Span};

const KINDS: &[&str] = &[
    "kafka", "stage", "dataset", "file", "upload", "http", "postgres", "mysql", "mongodb", "tcp", "amqp", "mqtt",
    "exec",
];
pub(crate) const TOPIC: &str = "^[-._a-zA-Z0-9]+$";

/// One kind of source, beside the fields that say how its records are read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [exactly_one(KINDS)]))]
pub struct Source {
    /// Reads a Kafka topic.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kafka: Option<KafkaSource>,
    /// Reads the output of another stage of this pipeline, with its types.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(pattern(NAME), length(max = 40))]
    pub stage: Option<String>,
    /// Reads a dataset, `zone/name`: its history, then its topic. Without a `schema` it has the types that its writer
    /// gives it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dataset: Option<DatasetName>,
    /// Reads files, each once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<FileSource>,
    /// Takes files by `POST /NAME` on the Service PIPELINE-STAGE, with the bearer token in the Secret of the same
    /// name. Write `upload: {}`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upload: Option<UploadSource>,
    /// Polls an HTTP API.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub http: Option<HttpSource>,
    /// Reads a table or query of PostgreSQL.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub postgres: Option<SqlSource>,
    /// Reads a table or query of MySQL or MariaDB.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mysql: Option<SqlSource>,
    /// Reads a collection of MongoDB.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mongodb: Option<MongoSource>,
    /// Takes lines from a socket. Write `tcp: {}` to listen.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tcp: Option<TcpSource>,
    /// Takes the messages of an AMQP queue, at least once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amqp: Option<AmqpSource>,
    /// Subscribes to an MQTT topic, at least once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mqtt: Option<MqttSource>,
    /// Reads the output of a program.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exec: Option<ExecSource>,
    /// How records are written: `json` (the default), `csv`, or `text` (each line fills one column, which is called
    /// `line` unless `schema` names it). Files may also be `parquet` or `avro`, and with a `schemaRegistry`, messages
    /// `avro`, `protobuf` or `json-schema`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub format: Option<Format>,
    /// Whether CSV starts with a line of names. The default is true for files and uploads, and false for messages.
    /// Without a header, cells fill the columns in order.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub header: Option<bool>,
    #[serde(flatten)]
    pub dialect: Dialect,
    /// SQL column definitions, such as `id BIGINT NOT NULL, tags ARRAY<VARCHAR>`. Fields fill columns by name,
    /// ignoring case, spaces and punctuation. The columns `_file`, `_key`, `_partition`, `_offset`, `_timestamp`
    /// and `_headers` say where a record came from. Without a schema, records pass through untyped.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 65536))]
    pub schema: Option<String>,
    /// For a column of the schema, the other names that its field may have.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub aliases: BTreeMap<String, Vec<String>>,
    /// A dataset, `zone/name`, that gets each record as it came, before it is parsed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub publish_raw: Option<DatasetName>,
    /// Gives rows an event time, which windows and joins need.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<EventTime>,
    /// Makes the stream keyed: a later row replaces the earlier one with the same values in these columns, in every
    /// aggregate, table and sink downstream. A Kafka tombstone deletes the row of its key.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    pub key: Vec<String>,
    /// A BOOLEAN column. A row in which it is true deletes the row of its key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deleted_column: Option<String>,
    /// Each run, file or upload holds the whole table. Only its inserts, updates and deletes go on. It needs a `key`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub snapshot: bool,
    /// Lets a snapshot without any record delete all rows. Otherwise such a run fails.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub allow_empty: bool,
    /// Cron lines in UTC, such as `30 2 * * *`, on which a source outside Kafka is read. Without any, an API, a database
    /// or a URL is read once and on each trigger, and files are read as they come.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    pub schedule: Vec<String>,
    /// The most that a file or a run may hold, packed or unpacked, in MiB. The default is 1024 for a URL, an API's file
    /// and a program, and none for other files.
    #[serde(rename = "maxMiB", skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub max_mib: Option<i32>,
}

/// When each row happened.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct EventTime {
    /// A column or an SQL expression that gives a timestamp, a date or a number since the epoch.
    #[schemars(length(min = 1, max = 4096))]
    pub column: String,
    /// How far a row may be behind the latest time of its own partition. One further behind is late for a step whose
    /// window or span for it has ended.
    #[serde(default)]
    pub delay: Span,
    /// How a number is read: `s`, `ms`, `us` or `ns`. Without it, the numbers' size decides, and one that leaves it open
    /// goes to dead letters.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<TimeUnit>,
    /// A partition that is read to its end and silent for this long no longer holds windows open.
    #[serde(default = "one_minute")]
    pub idle_after: Span,
    /// Lets time run on with the clock while a partition is idle, so that windows close without further input.
    #[serde(default)]
    pub follow_clock: bool,
    /// How far a row may be ahead of the clock. One further ahead goes to dead letters and closes no window.
    #[serde(default = "one_hour")]
    pub max_ahead: Span,
}

pub(super) fn one_minute() -> Span {
    Span::millis(60_000)
}

fn one_hour() -> Span {
    Span::millis(3_600_000)
}

#[derive(Clone, Copy, Debug)]
pub enum SourceKind<'a> {
    Kafka(&'a KafkaSource),
    Stage(&'a str),
    Dataset(&'a DatasetName),
    File(&'a FileSource),
    Upload,
    Http(&'a HttpSource),
    Postgres(&'a SqlSource),
    Mysql(&'a SqlSource),
    Mongodb(&'a MongoSource),
    Tcp(&'a TcpSource),
    Amqp(&'a AmqpSource),
    Mqtt(&'a MqttSource),
    Exec(&'a ExecSource),
}

impl Source {
    pub fn kind(&self) -> Result<SourceKind<'_>, String> {
        let variants = [
            self.kafka.as_ref().map(SourceKind::Kafka),
            self.stage.as_deref().map(SourceKind::Stage),
            self.dataset.as_ref().map(SourceKind::Dataset),
            self.file.as_ref().map(SourceKind::File),
            self.upload.as_ref().map(|_| SourceKind::Upload),
            self.http.as_ref().map(SourceKind::Http),
            self.postgres.as_ref().map(SourceKind::Postgres),
            self.mysql.as_ref().map(SourceKind::Mysql),
            self.mongodb.as_ref().map(SourceKind::Mongodb),
            self.tcp.as_ref().map(SourceKind::Tcp),
            self.amqp.as_ref().map(SourceKind::Amqp),
            self.mqtt.as_ref().map(SourceKind::Mqtt),
            self.exec.as_ref().map(SourceKind::Exec),
        ];
        only(KINDS, variants)
    }

    /// The name of its kind's field, such as `kafka`.
    pub fn kind_name(&self) -> &'static str {
        super::kind_name(self, KINDS)
    }

    /// Whether it can be read on demand.
    pub fn is_pulled(&self) -> bool {
        self.is_driven() && self.upload.is_none() && !self.is_fed()
    }

    /// Whether it is outside Kafka, and its records come one by one and not in runs.
    pub fn is_fed(&self) -> bool {
        self.tcp.is_some() || self.amqp.is_some() || self.mqtt.is_some() || self.exec.as_ref().is_some_and(|e| e.stream)
    }

    /// Whether it is outside Kafka.
    pub fn is_driven(&self) -> bool {
        self.kafka.is_none() && self.stage.is_none() && self.dataset.is_none()
    }
}

/// A Kafka topic to read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct KafkaSource {
    /// The topic. The stage waits until it exists.
    #[schemars(pattern(TOPIC), length(max = 249))]
    pub topic: String,
    /// Where a stage that has never read this topic starts: `earliest`, `latest` or a time such as
    /// `2026-01-31T00:00:00Z`.
    #[serde(default = "earliest")]
    #[schemars(length(max = 40))]
    pub start_from: String,
}

pub(super) fn earliest() -> String {
    "earliest".into()
}

/// Files to read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FileSource {
    /// A file, a folder or a glob, on one of `pod.volumes` or as `s3://BUCKET/PATH`, which is watched for new files; or an
    /// `http(s)://` URL. S3 takes its settings from `AWS_` variables in `pod.env`.
    #[schemars(length(min = 1, max = 4096))]
    pub path: String,
}

/// Files sent over HTTP.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct UploadSource {}
