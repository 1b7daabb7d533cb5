//! A sink outside Kafka.

use serde::{Deserialize, Serialize};

use crate::schema::Columns;
use crate::settings::{TableSink, WebhookSink};

/// Feeds a sink outside Kafka from a topic, so that it sees only committed rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Delivery {
    pub group: String,
    pub topic: String,
    pub target: Target,
    /// Whether it starts with rows that an earlier generation, or a deleted pipeline of this name, has delivered.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub repeats: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Target {
    Log,
    /// `header` names the columns of a CSV file.
    File {
        path: String,
        header: Option<Vec<String>>,
        json: bool,
    },
    Webhook(WebhookSink),
    Postgres(DatabaseTable),
    Mysql(DatabaseTable),
    Cassandra(DatabaseTable),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DatabaseTable {
    pub sink: TableSink,
    pub columns: Columns,
    pub key: Vec<usize>,
}

impl Delivery {
    /// As [`StepPlan::label`](super::StepPlan::label).
    pub fn label(&self) -> String {
        let kind = match self.target {
            Target::Log => "log",
            Target::File { .. } => "file",
            Target::Webhook(_) => "webhook",
            Target::Postgres(_) => "postgres",
            Target::Mysql(_) => "mysql",
            Target::Cassandra(_) => "cassandra",
        };
        format!("sink ({kind})")
    }
}
