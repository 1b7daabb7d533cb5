//! A stage that is being planned. Each kind of source, step and sink adds to it from a file of its own.

use tailrace_api::{Path, Stage};

use super::context::Planner;
use super::fault::{Here, Planned};
use super::stream::Stream;
use crate::plan::{Delivery, Op, Segment, StepPlan};
use crate::schema::Columns;
use crate::sql::Clock;

pub(super) struct StageBuilder<'a, 'b> {
    pub planner: &'b mut Planner<'a>,
    pub stage: &'a Stage,
    /// What the stage's topics and groups start with.
    pub prefix: String,
    /// The last one is being built.
    pub segments: Vec<Segment>,
    pub stream: Stream,
    pub delivery: Option<Delivery>,
    /// The part of the manifest at hand.
    pub at: Path,
    pub label: String,
    /// Nothing is evaluated while planning, so this is never set.
    pub clock: Clock,
}

impl StageBuilder<'_, '_> {
    pub fn fail<T>(&self, fault: impl ToString) -> Planned<T> {
        Err(Some(self.at.problem(fault)))
    }

    pub fn segment(&mut self) -> &mut Segment {
        self.segments.last_mut().expect("a stage starts with a segment")
    }

    pub fn push(&mut self, op: Op) {
        let step = StepPlan { label: self.label.clone(), op, remembered: None };
        self.segment().steps.push(step);
    }

    pub fn input(&self) -> Planned<Columns> {
        Ok(self.stream.typed().at(&self.at)?)
    }
}
