//! Where the records of a segment or a table come from.

use serde::{Deserialize, Serialize};
use tailrace_api::DatasetName;

use crate::settings::{AmqpSource, ExecSource, HttpSource, MongoSource, MqttSource, SqlSource};

/// A source that a run reads whole.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Pull {
    Url(String),
    Http(HttpSource),
    Postgres(SqlSource),
    Mysql(SqlSource),
    Mongodb(MongoSource),
    Exec(ExecSource),
}

/// A source whose records come one by one, without end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Feed {
    Listen,
    Connect(String),
    Amqp(AmqpSource),
    Mqtt(MqttSource),
    Exec(ExecSource),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Input {
    /// One record a message.
    Topic {
        name: String,
        start: Start,
        /// The dataset whose table has what the topic no longer does.
        history: Option<History>,
    },
    /// Arrow batches from other segments. A join has two sides.
    Link {
        topic: String,
        sides: usize,
        typed: bool,
    },
    /// Files, folders or globs.
    Files(Vec<String>),
    Upload,
    Pull(Pull),
    Feed(Feed),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct History {
    pub dataset: DatasetName,
    pub generation: i32,
    /// A message in this topic wakes the zone's archiver.
    #[serde(rename = "bell")]
    pub wake_topic: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Start {
    Earliest,
    Latest,
    /// In milliseconds.
    At(i64),
}

impl Input {
    pub fn topic(&self) -> Option<&str> {
        match self {
            Self::Topic { name, .. } | Self::Link { topic: name, .. } => Some(name),
            Self::Files(_) | Self::Upload | Self::Pull(_) | Self::Feed(_) => None,
        }
    }

    /// Whether a stage without a position reads what an earlier one has read.
    pub fn is_read_again(&self) -> bool {
        match self {
            Self::Topic { start, .. } => *start != Start::Latest,
            Self::Files(_) | Self::Pull(Pull::Url(_)) => true,
            Self::Link { .. } | Self::Upload | Self::Pull(_) | Self::Feed(_) => false,
        }
    }

    pub fn history(&self) -> Option<&History> {
        if let Self::Topic { history, .. } = self { history.as_ref() } else { None }
    }
}
