//! The operations that a segment is made of. One step of a manifest can become several.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tailrace_api::{Format, TimeUnit};

use crate::schema::Columns;
use crate::settings::{Dedupe, Dialect, EventTime, Exec, Http, Nearby, SchemaRegistry};
use crate::state::Factory;
use crate::step::aggregate::{Aggregate, AggregatePlan};
use crate::step::join::JoinPlan;
use crate::step::late::Reach;
use crate::step::over::{Over, OverPlan};
use crate::step::{self, RowStep};
use crate::{Clock, Result};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StepPlan {
    /// Where it is in the manifest, such as `step 2 (sql)`.
    pub label: String,
    pub op: Op,
    /// The output of a row-by-row operation whose results the next operation remembers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remembered: Option<Columns>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Op {
    Decode(Decoding),
    Time {
        input: Columns,
        settings: EventTime,
        /// It is also the time of its dataset's writers, whose watermarks it takes, less so many microseconds.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        inherited: Option<i64>,
    },
    /// Gives the rows of a dataset the time that they had at its writers.
    Inherit,
    /// Turns away the rows that are late for a step.
    Late(Reach),
    /// Turns each row in which this column is true into the deletion of its key.
    MarkDeleted(usize),
    /// Adds each row's partition and sequence number as two columns.
    Number,
    /// Passes on the rows of a snapshot that differ from the state of the next operation.
    Compare,
    Row(RowOp),
    Http {
        input: Columns,
        spec: Http,
        added: Columns,
        output: Columns,
    },
    Exec(ExecPlan),
    Combine(AggregatePlan),
    State(StatePlan),
    Write(Output),
    Send(Link),
    /// Shows the rows to whoever runs the plan, under this name.
    Print {
        name: String,
        typed: bool,
        keyed: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ExecPlan {
    pub spec: Exec,
    pub keep: Vec<usize>,
    /// What an answer fills.
    pub answered: Columns,
    pub output: Columns,
    /// Whether the output is keyed, so that a row may give at most one.
    pub single: bool,
}

/// How records become rows, or untyped JSON.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Decoding {
    pub format: Format,
    pub header: bool,
    pub dialect: Dialect,
    /// What each file must be. Its rows are read as JSON.
    pub container: Option<Format>,
    pub registry: Option<SchemaRegistry>,
    pub columns: Option<Columns>,
    /// Other names of columns, by the column's own.
    pub aliases: BTreeMap<String, Vec<String>>,
    /// The columns that are filled from where the record came from.
    pub origins: Vec<usize>,
    /// The columns that a tombstone's key fills.
    pub key: Vec<usize>,
    /// The column in which a number is a time in this unit.
    pub unit: Option<(usize, TimeUnit)>,
    /// The records are the rows of a typed dataset. So an early one may lack all these columns, and a key is never JSON.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub own: bool,
    /// The most bytes that a file may hold, packed or unpacked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub largest: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum RowOp {
    Sql {
        input: Columns,
        query: String,
    },
    Flatten,
    Expect {
        input: Columns,
        condition: String,
    },
    Nearby {
        input: Columns,
        spec: Nearby,
    },
    /// Makes an operator's input.
    Prepare(Stateful),
    /// Makes a step's output from its operator's.
    Finish(Stateful),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Stateful {
    /// If it is `resumed`, its tables may have rows that it has not seen, so it passes on the deletion of any key.
    Upsert {
        columns: Columns,
        key: Vec<usize>,
        resumed: bool,
    },
    Remember(Columns),
    Dedupe {
        input: Columns,
        spec: Dedupe,
    },
    Aggregate(AggregatePlan),
    Over(OverPlan),
    Join(JoinPlan),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StatePlan {
    pub name: String,
    pub changelog: String,
    pub fingerprint: Fingerprint,
    pub operator: Stateful,
}

/// Writes one message a row, and passes the rows on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Output {
    pub topic: String,
    /// Untyped records are written as they are.
    pub format: Option<Format>,
    pub key: Vec<usize>,
    pub kind: OutputKind,
    pub changes: Changes,
    /// Each header's name and column.
    pub headers: Vec<(String, usize)>,
    /// With the schema to register there.
    pub registry: Option<(SchemaRegistry, String)>,
    /// Of a dataset: the [fork](crate::time::fork) that tells this from its other writers.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub writer: String,
    /// Of a dataset: whether it passes event time on.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub timed: bool,
}

/// What becomes of rows that are taken back.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Changes {
    /// The stream is append-only.
    None,
    /// Only each key's last change in a batch is written.
    ByKey,
    /// The stream has no key, so every removal is written.
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum OutputKind {
    /// Keeps a row's partition and origin. A deletion is a tombstone.
    Dataset,
    /// Partitions by key, as Kafka's Java client does. A deletion is a tombstone.
    Kafka,
    /// Keeps a row's partition. A keyed stream gets the column `_deleted`.
    Delivery,
}

/// Writes Arrow batches and watermarks for another segment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Link {
    pub topic: String,
    pub side: u8,
    /// The columns that decide a row's partition. Without them, it keeps the one that it has.
    pub by: Option<Vec<usize>>,
    /// The most rows in a message. A reader commits only between messages, so a slow one needs them small.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub most_rows: Option<usize>,
}

impl Link {
    pub(crate) fn new(topic: String, side: u8, by: Option<Vec<usize>>) -> Self {
        Self { topic, side, by, most_rows: None }
    }
}

impl Op {
    /// If it waits for others: about as many rows as it may take ten seconds for.
    pub(crate) fn most_rows(&self) -> Option<usize> {
        const FEW: usize = 256;
        match self {
            Self::Http { spec, .. } => Some(spec.per_minute.map_or(FEW, |rate| (rate as usize / 6).clamp(1, FEW))),
            Self::Exec(_) => Some(FEW),
            _ => None,
        }
    }

    /// The topic to which it writes rows.
    pub fn topic(&self) -> Option<&str> {
        match self {
            Self::Write(Output { topic, .. }) | Self::Send(Link { topic, .. }) => Some(topic),
            _ => None,
        }
    }
}

impl Decoding {
    /// The columns that fields fill.
    pub fn data_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.columns.as_ref().map_or(0, Columns::width)).filter(|column| !self.origins.contains(column))
    }

    pub fn encoding(&self) -> Option<&'static encoding_rs::Encoding> {
        encoding_rs::Encoding::for_label(self.dialect.encoding.as_ref()?.as_bytes())
    }
}

impl RowOp {
    pub fn compile(&self, tables: &BTreeMap<String, Columns>, clock: &Clock) -> Result<Box<dyn RowStep>> {
        Ok(match self {
            Self::Sql { input, query } => Box::new(step::sql::Sql::new(query, input, tables, clock)?),
            Self::Flatten => Box::new(step::flatten::Flatten),
            Self::Expect { input, condition } => Box::new(step::expect::Expect::new(condition, input, clock)?),
            Self::Nearby { input, spec } => {
                let table = tables.get(&spec.table).ok_or("the plan lacks the step's table")?;
                Box::new(step::nearby::Nearby::new(spec, input, table, clock)?)
            }
            Self::Prepare(Stateful::Dedupe { input, spec }) => Box::new(step::dedupe::compile(spec, input, clock)?.0),
            Self::Prepare(Stateful::Aggregate(plan)) => Box::new(Aggregate::new(plan, clock)?.prepare),
            Self::Prepare(Stateful::Over(plan)) => Box::new(Over::new(plan, clock)?.prepare),
            Self::Finish(Stateful::Aggregate(plan)) => Box::new(Aggregate::new(plan, clock)?.finish),
            Self::Finish(Stateful::Over(plan)) => Box::new(Over::new(plan, clock)?.finish),
            Self::Prepare(_) | Self::Finish(_) => return Err("the plan has an operation that its step lacks".into()),
        })
    }
}

impl Stateful {
    pub fn compile(&self, clock: &Clock) -> Result<Factory> {
        match self {
            Self::Upsert { columns, key, resumed } => step::upsert::factory(columns, key, *resumed),
            Self::Remember(columns) => step::remember::factory(columns),
            Self::Dedupe { input, spec } => Ok(step::dedupe::compile(spec, input, clock)?.1),
            Self::Aggregate(plan) => Ok(Aggregate::new(plan, clock)?.factory()),
            Self::Over(plan) => Ok(Over::new(plan, clock)?.factory),
            Self::Join(plan) => step::join::factory(plan),
        }
    }
}

/// All that the meaning of a step's stored state depends on, by the name of each aspect.
pub type Fingerprint = BTreeMap<String, String>;

/// The column that tells a keyed stream's deletions from its rows, for sinks outside Kafka.
pub const DELETED: &str = "_deleted";
