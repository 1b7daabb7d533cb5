//! What the planner knows of a pipeline so far.

use std::collections::{BTreeMap, BTreeSet};

use tailrace_api::{DatasetName, PipelineSpec, Problem, Topic, TopicKind};

use super::catalog::Catalog;
use super::exposure::Exposure;
use super::overrides::Overrides;
use super::stream::Stream;
use crate::names;
use crate::plan::{StagePlan, TablePlan};
use crate::settings::DatasetContent;

#[derive(Clone)]
pub(super) enum Progress<T> {
    Waiting,
    Begun,
    Done(T),
    Failed,
}

/// A planned stage, and what others can read of it.
#[derive(Clone)]
pub(super) struct Built {
    pub plan: StagePlan,
    pub stream: Stream,
    pub outlet: Outlet,
}

/// Names the topics that take a stage's rows to others. Each reader has its own, which it can so trim behind itself.
#[derive(Clone)]
pub(super) struct Outlet {
    pub prefix: String,
    /// A reader needs a new topic when this changes.
    pub carries: String,
}

impl Outlet {
    /// To a stage's source, or to its join.
    pub fn to(&self, stage: &str, join: Option<&str>) -> String {
        format!(
            "{}.out-{}",
            self.prefix,
            names::digest(format!("{} {stage} {}", self.carries, join.unwrap_or_default()))
        )
    }
}

pub(super) struct Planner<'a> {
    pub name: &'a str,
    pub spec: &'a PipelineSpec,
    pub catalog: &'a Catalog,
    pub overrides: &'a Overrides,
    pub prefix: String,
    pub topics: Vec<Topic>,
    pub writes: BTreeMap<DatasetName, DatasetContent>,
    pub sources: BTreeMap<DatasetName, BTreeSet<String>>,
    pub key_zones: Vec<String>,
    pub exposure: Exposure,
    /// As [`StagePlan::rounds`].
    pub rounds: bool,
    pub(super) stages: Vec<Progress<Built>>,
    pub(super) tables: Vec<Progress<(TablePlan, Stream)>>,
    pub(super) problems: Vec<Problem>,
}

impl Planner<'_> {
    pub fn dead_letters(&self) -> String {
        format!("{}dead-letters", self.prefix)
    }

    pub fn add_topic(&mut self, name: &str, partitions: i32, kind: TopicKind) {
        if self.topics.iter().all(|topic| topic.name != name) {
            self.topics.push(Topic { name: name.into(), partitions, kind });
        }
    }
}
