//! Turns a Pipeline into plans, checking every type. A stage's plan is all that its pods need to run.

mod catalog;
mod decoding;
mod derivation;
mod driver;
mod edit;
mod evolution;
mod join;
mod lookup;
mod op;
mod pipeline;
mod protection;
mod publish;
mod redrive;
mod refusal;
mod replay;
mod sink;
mod source;
mod stage;
mod stateful;
mod stream;
mod template;
mod time;
mod zone;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use tailrace_api::{DatasetContent, DatasetName, Span, TableSink, WebhookSink};

use crate::schema::Columns;
use crate::time::Timekeeping;
pub use catalog::{Catalog, Dataset, StoredTable, circle, plan_together};
pub use driver::{Feed, Journal, Pull, RunsPlan};
pub use edit::{Fingerprint, interrupted, retiring_topics, state_conflict};
pub use evolution::{BREAKS_READER, broken_reader, check_names, misfit, stored_columns};
pub use op::*;
pub use pipeline::{Overrides, Replacement, plan};
pub use protection::{Protection, Sealing};
pub use redrive::RedrivePlan;
pub use refusal::{REPEATS, cut_replay, is_replaced, refusal, targets};
pub use sink::DELETED;
pub use template::{Piece, Template};
pub use zone::{ArchivePlan, Notice, RUNS, ZonePlan, check_zone, runs_content};

/// The version of a stored [`StagePlan`], [`ZonePlan`] and [`Notice`].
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
    /// What each dataset that it writes is made of.
    pub sources: BTreeMap<DatasetName, BTreeSet<String>>,
    /// The topics of those that may hold rows from these sources, should the pipeline be new.
    pub filled: BTreeMap<String, Filled>,
}

/// A dataset that an earlier pipeline may have written.
#[derive(Clone, Debug, PartialEq)]
pub struct Filled {
    pub dataset: DatasetName,
    /// Whether its table is known to have rows. Those stay when Kafka loses the topic.
    pub is_archived: bool,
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
    /// Of a driver.
    pub runs: Option<RunsPlan>,
    pub sealing: Option<Sealing>,
    pub generation: i32,
    /// Whether a later record of its source can replace an earlier one.
    pub keyed_source: bool,
    pub redrive: Option<RedrivePlan>,
    /// Whether results that a literal makes a DECIMAL are rounded to the type that they have in what the pipeline has
    /// stored. A plan of the first format does not say, and always has them so.
    #[serde(default = "yes")]
    pub rounds: bool,
    /// What the stage gives, for people to read.
    pub output: String,
}

fn yes() -> bool {
    true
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
    pub bell: String,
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
    /// The groups, each with its topic, that rebuild its dataset in a replay. It is loaded once they have caught up.
    pub after: Vec<(String, String)>,
}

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

impl Delivery {
    /// As [`StepPlan::label`].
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

impl Segment {
    fn new(group: String, input: Input) -> Self {
        Self { group, input, steps: Vec::new(), tables: Vec::new() }
    }

    pub fn states(&self) -> impl Iterator<Item = &StatePlan> {
        self.steps.iter().filter_map(|step| if let Op::State(state) = &step.op { Some(state) } else { None })
    }

    /// Where it takes its watermarks from, unless that is an internal topic.
    pub fn timekeeping(&self) -> Option<Timekeeping<'_>> {
        self.steps.iter().find_map(|step| match &step.op {
            Op::Time { settings, inherited, .. } => Some(Timekeeping { own: Some(settings), inherited: *inherited }),
            Op::Inherit => Some(Timekeeping { own: None, inherited: Some(0) }),
            _ => None,
        })
    }

    /// The topic that brings the watermarks of its dataset's writers, if it takes those.
    pub fn watermarks(&self) -> Option<String> {
        self.timekeeping()?.inherited.and(self.input.topic()).map(crate::names::watermarks_topic)
    }

    /// The topics to which its steps write rows.
    pub fn outputs(&self) -> impl Iterator<Item = &str> {
        self.steps.iter().filter_map(|step| step.op.topic())
    }
}

impl StagePlan {
    /// Whether its source is outside Kafka, so that exactly one pod must run it.
    pub fn is_driver(&self) -> bool {
        self.segments[0].input.topic().is_none()
    }

    /// Whether it compares snapshots.
    pub fn compares(&self) -> bool {
        self.segments[0].steps.iter().any(|step| step.op == Op::Compare)
    }

    pub fn takes_uploads(&self) -> bool {
        self.segments[0].input == Input::Upload
    }

    /// Whether it has a port for its source.
    pub fn listens(&self) -> bool {
        matches!(self.segments[0].input, Input::Upload | Input::Feed(Feed::Listen))
    }

    pub fn groups(&self) -> impl Iterator<Item = &str> {
        let delivery = self.delivery.iter().map(|delivery| delivery.group.as_str());
        self.segments.iter().map(|segment| segment.group.as_str()).chain(delivery)
    }

    /// Names the segment or the sink that a group stands for, by the step with which that begins.
    pub fn part(&self, group: &str) -> String {
        match self.segments.iter().position(|segment| segment.group == group) {
            Some(index @ 1..) => self.segments[index].steps.first().map_or("source", |step| &step.label).into(),
            Some(0) => "source".into(),
            None => self.delivery.iter().map(Delivery::label).collect(),
        }
    }

    /// The last step that puts its rows into a topic.
    pub fn outlet(&self) -> Option<&Op> {
        let ops = || self.segments.iter().flat_map(|segment| &segment.steps).map(|step| &step.op);
        let sunk = |op: &&Op| matches!(op, Op::Write(_) | Op::Send(Link { by: None, .. }));
        ops().rfind(sunk)
    }

    /// The groups of its segments, each with its topic.
    pub fn readings(&self) -> impl Iterator<Item = (String, String)> {
        self.segments.iter().filter_map(|segment| Some((segment.group.clone(), segment.input.topic()?.into())))
    }

    /// Of its segments and tables.
    pub fn all_inputs(&self) -> impl Iterator<Item = &Input> {
        let tables = self.segments.iter().flat_map(|segment| &segment.tables).map(|table| &table.input);
        self.segments.iter().map(|segment| &segment.input).chain(tables)
    }

    /// The topics that its segments and tables read.
    pub fn inputs(&self) -> impl Iterator<Item = &str> {
        self.all_inputs().filter_map(Input::topic)
    }

    /// The topics and tables that its snapshots replace.
    pub fn compared_tables(&self) -> impl Iterator<Item = (&str, &History)> {
        let journals = self.runs.iter().flat_map(|runs| &runs.journals);
        journals.filter_map(|journal| journal.fills.as_deref().zip(journal.compared.as_ref()))
    }

    /// The zones whose tables it may read.
    pub fn zones(&self) -> BTreeSet<&str> {
        let tables = self.all_inputs().filter_map(Input::history).chain(self.compared_tables().map(|(_, table)| table));
        tables.map(|history| history.dataset.zone.as_str()).collect()
    }

    /// Stands for the whole plan.
    pub fn revision(&self) -> String {
        crate::names::digest(self.to_json())
    }

    pub fn to_json(&self) -> String {
        serde_json::json!(self).to_string()
    }

    pub fn from_json(text: &str) -> crate::Result<Self> {
        read(text)
    }
}

/// Reads the stored plan of a stage or zone.
pub fn read<T: serde::de::DeserializeOwned>(text: &str) -> crate::Result<T> {
    let value: serde_json::Value = serde_json::from_str(text).map_err(|error| format!("not a plan: {error}"))?;
    if value["version"] != VERSION {
        return Err(format!("the plan has version {}, and this release reads {VERSION}", value["version"]).into());
    }
    serde_json::from_value(value).map_err(|error| format!("not a plan: {error}").into())
}
