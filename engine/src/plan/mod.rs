//! Turns a Pipeline into plans, checking every type. A stage's plan is all that its pods need to run.

mod catalog;
mod edit;
mod op;
mod pipeline;
mod sink;
mod source;
mod stage;
mod stateful;
mod stream;
mod template;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use tailrace_api::{DatasetContent, DatasetName, PostgresSink, Span, WebhookSink};

use crate::schema::Columns;
pub use catalog::{Catalog, Dataset, circle, plan_together};
pub use edit::{Fingerprint, interrupted, retiring_topics, state_conflict};
pub use op::*;
pub use pipeline::{Overrides, Replacement, plan};
pub use sink::DELETED;
pub use template::{Piece, Template};

/// The version of a stored [`StagePlan`].
pub const VERSION: u32 = 1;
/// The size of the largest record or row, in bytes.
pub const LARGEST_RECORD: usize = 1 << 20;
pub const DEEPEST_NESTING: usize = 128;

#[derive(Clone, Debug)]
pub struct PipelinePlan {
    pub name: String,
    pub stages: Vec<StagePlan>,
    /// The topics that it writes, which are created if they are missing.
    pub topics: Vec<Topic>,
    pub dead_letters: String,
    pub reads: BTreeSet<DatasetName>,
    pub writes: BTreeMap<DatasetName, DatasetContent>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Topic {
    pub name: String,
    pub partitions: i32,
    pub kind: TopicKind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TopicKind {
    /// Without a retention it keeps its records for ever.
    Dataset {
        retention: Option<Span>,
    },
    /// The user's own.
    Sink,
    /// Carries rows to a later segment or to a sink outside Kafka.
    Link,
    Changelog,
    Positions,
    DeadLetters,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StagePlan {
    pub version: u32,
    pub pipeline: String,
    pub stage: String,
    pub commit_interval: Span,
    pub dead_letters: String,
    /// The topic that holds how far each segment has come.
    pub positions: String,
    /// The first reads the stage's source.
    pub segments: Vec<Segment>,
    pub delivery: Option<Delivery>,
    /// What the stage gives, for people to read.
    pub output: String,
}

/// The steps between two topics. A stage has one segment more for each time that its rows are repartitioned.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Segment {
    /// Its consumer group, which also starts its transactional ids.
    pub group: String,
    pub input: Input,
    pub steps: Vec<StepPlan>,
    /// The tables that its steps look up.
    pub tables: Vec<TablePlan>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Input {
    /// One record a message.
    Topic {
        name: String,
        start: Start,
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
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Start {
    Earliest,
    Latest,
    /// In milliseconds.
    At(i64),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TablePlan {
    pub name: String,
    pub input: Input,
    pub decoding: Decoding,
    /// The column that marks a deletion.
    pub deleted: Option<usize>,
    pub columns: Columns,
    pub key: Vec<usize>,
}

/// Feeds a sink outside Kafka from a topic, so that it sees only committed rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Delivery {
    pub group: String,
    pub topic: String,
    pub target: Target,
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
    Postgres {
        sink: PostgresSink,
        columns: Columns,
        key: Vec<usize>,
    },
}

impl Input {
    pub fn topic(&self) -> Option<&str> {
        match self {
            Self::Topic { name, .. } | Self::Link { topic: name, .. } => Some(name),
            Self::Files(_) | Self::Upload => None,
        }
    }
}

impl Segment {
    fn new(group: String, input: Input) -> Self {
        Self { group, input, steps: Vec::new(), tables: Vec::new() }
    }

    pub fn states(&self) -> impl Iterator<Item = &StatePlan> {
        self.steps.iter().filter_map(|step| if let Op::State(state) = &step.op { Some(state) } else { None })
    }

    /// The topics to which its steps write rows.
    pub fn outputs(&self) -> impl Iterator<Item = &str> {
        self.steps.iter().filter_map(|step| match &step.op {
            Op::Write(Output { topic, .. }) | Op::Send(Link { topic, .. }) => Some(topic.as_str()),
            _ => None,
        })
    }
}

impl StagePlan {
    /// Whether its source is outside Kafka, so that exactly one pod must run it.
    pub fn is_driver(&self) -> bool {
        self.segments[0].input.topic().is_none()
    }

    pub fn takes_uploads(&self) -> bool {
        self.segments[0].input == Input::Upload
    }

    pub fn groups(&self) -> impl Iterator<Item = &str> {
        let delivery = self.delivery.iter().map(|delivery| delivery.group.as_str());
        self.segments.iter().map(|segment| segment.group.as_str()).chain(delivery)
    }

    /// The topics that its segments and tables read.
    pub fn inputs(&self) -> impl Iterator<Item = &str> {
        let tables = self.segments.iter().flat_map(|segment| &segment.tables).map(|table| &table.input);
        self.segments.iter().map(|segment| &segment.input).chain(tables).filter_map(Input::topic)
    }

    pub fn to_json(&self) -> String {
        serde_json::json!(self).to_string()
    }

    pub fn from_json(text: &str) -> crate::Result<Self> {
        let value: serde_json::Value = serde_json::from_str(text).map_err(|error| format!("not a plan: {error}"))?;
        if value["version"] != VERSION {
            return Err(format!("the plan has version {}, and this release reads {VERSION}", value["version"]).into());
        }
        serde_json::from_value(value).map_err(|error| format!("not a plan: {error}").into())
    }
}
