//! A stage's plan, and the segments that it is made of.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use tailrace_api::Span;

use super::delivery::Delivery;
use super::input::{Feed, History, Input};
use super::op::{Decoding, Link, Op, StatePlan, StepPlan};
use super::runs::RunsPlan;
use super::sealing::Sealing;
use super::stored::read;
use crate::schema::Columns;
use crate::time::Timekeeping;

/// All that the pods of one stage need to run.
///
/// It holds no manifest, and nothing in it depends on another stage's steps. The operator stores it in a ConfigMap that is
/// named by its hash, so an edit restarts only the stages whose plan has changed.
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

impl Segment {
    pub(crate) fn new(group: String, input: Input) -> Self {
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

    /// How its source's records are decoded, unless they come as rows.
    pub fn decoding(&self) -> Option<&Decoding> {
        let mut steps = self.segments.iter().flat_map(|segment| &segment.steps);
        steps.find_map(|step| if let Op::Decode(decoding) = &step.op { Some(decoding) } else { None })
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

/// Times are in milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct RedrivePlan {
    pub since: Option<i64>,
    pub until: i64,
}
