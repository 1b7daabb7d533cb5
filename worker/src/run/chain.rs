//! A segment's steps, compiled once and shared by its partitions.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch};
use prometheus::IntGauge;
use tailrace_engine::plan::{Link, Op, Segment, StagePlan, StatePlan, StepPlan};
use tailrace_engine::state::Factory;
use tailrace_engine::step::aggregate::Aggregate;
use tailrace_engine::step::timing::Timing;
use tailrace_engine::step::{Mapped, RowStep, remember};
use tailrace_engine::{Cause, Clock, Outcome, Rejection, Rows};

use super::exec::Exec;
use super::fetch::Fetch;
use super::link;
use super::output::RowWriter;
use super::seal::own_key;
use super::tables::LiveTables;
use super::task::{Local, Task};
use super::transaction::{Letter, Out};
use crate::format::{Decoder, Encoder, frame::widen, row_json};
use crate::log::Records;
use crate::{Context, Error, Result};

pub enum Step<'a> {
    Decode(Box<Decoder>),
    Time(Box<Timing>),
    MarkDeleted(usize),
    Number,
    Compare,
    Row(Box<dyn RowStep>),
    Fetch(Box<Fetch<'a>>),
    Exec(Box<Exec<'a>>),
    Combine(Box<Aggregate>),
    State(&'a StatePlan, Factory, IntGauge),
    Write(RowWriter<'a>),
    Send(&'a Link),
    Print { name: &'a str, typed: bool },
}

pub struct Chain<'a> {
    cx: &'a Context,
    pub plan: &'a StagePlan,
    pub segment: &'a Segment,
    pub steps: Vec<Step<'a>>,
    pub tables: LiveTables<'a>,
    pub clock: Clock,
}

/// Where the rows at hand came from.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub records: &'a Records,
    /// The records as they arrived, if that was as typed rows.
    pub typed: Option<&'a RecordBatch>,
    pub side: u8,
}

impl<'a> Chain<'a> {
    pub fn new(cx: &'a Context, plan: &'a StagePlan, segment: &'a Segment) -> Result<Self> {
        let clock = Clock::with_key(own_key(&cx.options.keys, plan)?.cloned());
        let tables: BTreeMap<_, _> =
            segment.tables.iter().map(|table| (table.name.clone(), table.columns.clone())).collect();
        let decoded_at = segment.steps.iter().position(|step| matches!(step.op, Op::Decode(_)));
        let compile = |index: usize, step: &'a StepPlan| {
            Ok(match &step.op {
                Op::Decode(decoding) => Step::Decode(Box::new(Decoder::new(decoding))),
                Op::Time { input, settings } => Step::Time(Box::new(Timing::new(settings, input, &clock)?)),
                Op::MarkDeleted(column) => Step::MarkDeleted(*column),
                Op::Number => Step::Number,
                Op::Compare => Step::Compare,
                Op::Row(op) => Step::Row(op.compile(&tables, &clock)?),
                Op::Http { input, spec, added, output } => {
                    Step::Fetch(Box::new(Fetch::new(cx, &segment.group, spec, input, added, output)?))
                }
                Op::Exec(exec) => Step::Exec(Box::new(Exec::new(cx, &segment.group, exec, plan.sealing.is_some()))),
                Op::Combine(plan) => Step::Combine(Box::new(Aggregate::new(plan, &clock)?)),
                Op::State(state) => {
                    let gauge = cx.metrics.state_entries.with_label_values(&[&plan.pipeline, &plan.stage, &state.name]);
                    Step::State(state, state.operator.compile(&clock)?, gauge)
                }
                Op::Write(output) => {
                    let raw = decoded_at.map_or(output.format.is_none() && plan.generation > 0, |at| index < at);
                    Step::Write(RowWriter::new(output, raw, plan.sealing.is_some()))
                }
                Op::Send(link) => Step::Send(link),
                Op::Print { name, typed, .. } => Step::Print { name, typed: *typed },
            })
        };
        let steps = segment.steps.iter().enumerate();
        let steps = steps.map(|(index, step)| compile(index, step).map_err(|error: Error| error.within(&step.label)));
        Ok(Self {
            cx,
            plan,
            segment,
            steps: steps.collect::<Result<_>>()?,
            tables: LiveTables::new(cx, plan, segment),
            clock,
        })
    }

    /// Brings the tables, and the steps' indexes over them, up to date.
    pub fn refresh(&mut self, out: &mut dyn Out) -> Result<()> {
        if !self.tables.refresh(out)? {
            return Ok(());
        }
        for (step, plan) in self.steps.iter_mut().zip(&self.segment.steps) {
            let Step::Row(step) = step else { continue };
            let reasons = step.refresh(&self.tables.tables)?.into_iter();
            self.tables.report(reasons.map(|reason| Letter::new(&plan.label, Cause::Evaluate, reason)), out)?;
        }
        Ok(())
    }

    /// Takes rows through the steps from `first` on.
    pub fn run(
        &mut self,
        first: usize,
        mut rows: Rows,
        source: Source,
        task: &mut Task,
        out: &mut dyn Out,
    ) -> Result<()> {
        for index in first..self.steps.len() {
            if rows.is_empty() {
                return Ok(());
            }
            let label = &self.segment.steps[index].label;
            let outcome = self.apply(index, &rows, source, task, out).map_err(|error| error.within(label))?;
            for Rejection { row, cause, reason } in outcome.rejected {
                let tag = rows.tags[row as usize];
                // A removal fails where the row that it takes back failed, and that is a dead letter already.
                // But it may come too late for a row that was in time.
                let reason = match (tag.retract, cause) {
                    (false, _) => reason,
                    (true, Cause::Late) => {
                        format!("this row, which was replaced or deleted, cannot be taken back: {reason}")
                    }
                    (true, _) => continue,
                };
                let mut letter = Letter::new(label, cause, reason);
                if let Some(record) = tag.record {
                    letter = letter.about(self.segment.input.topic(), source.records, record as usize);
                }
                match (tag.record, source.typed) {
                    (Some(record), Some(typed)) => letter.record = Some(row_json(typed, record as usize)?),
                    (None, _) => letter.record = Some(row_json(&rows.batch, row as usize)?),
                    (Some(_), None) => {}
                }
                out.dead_letter(&letter)?;
            }
            rows = outcome.rows;
        }
        if self.plan.segments.last().is_some_and(|last| last.group == self.segment.group) {
            out.count(0, rows.tags.iter().filter(|tag| !tag.retract).count());
        }
        Ok(())
    }

    fn apply(
        &mut self,
        index: usize,
        rows: &Rows,
        source: Source,
        task: &mut Task,
        out: &mut dyn Out,
    ) -> Result<Outcome> {
        let mapped = |step: &mut dyn FnMut(&RecordBatch) -> Result<Mapped>| match &self.segment.steps[index].remembered
        {
            Some(output) => remember::prepare(rows, output, step),
            None => Ok(step(&rows.batch)?.tagged(rows)),
        };
        let holder = index + usize::from(matches!(self.steps[index], Step::Compare));
        match (&mut self.steps[index], &mut task.locals[holder]) {
            (Step::Compare, Local::State(state, ..)) => Ok(state.comparer()?.sift(rows)?),
            (Step::Decode(decoder), _) => decoder.decode_source(self.cx, &self.segment.group, rows, source.records),
            (Step::Time(timing), _) => Ok(timing.apply(rows.clone(), &mut task.saved.clock)?),
            (Step::MarkDeleted(column), _) => Ok(mark_deleted(rows.clone(), *column).into()),
            (Step::Number, _) => Ok(number(rows.clone(), source.records)?.into()),
            (Step::Row(step), _) => mapped(&mut |batch| Ok(step.map(batch, &self.tables.tables)?)),
            (Step::Fetch(fetch), _) => mapped(&mut |batch| fetch.map(batch)),
            (Step::Exec(exec), _) => mapped(&mut |batch| exec.map(batch)),
            (Step::Write(writer), _) => writer.write(rows, source.records, out),
            (Step::Send(to), _) => link::send(to, rows, source.records, out),
            (Step::Print { name, typed }, _) => show(name, *typed, rows, out).map(|()| rows.clone().into()),
            (_, Local::State(state, ..)) => Ok(state.push(source.side, rows)?),
            (_, Local::Combiner(combiner)) => {
                combiner.push(rows)?;
                Ok(if combiner.is_full() { combiner.flush()? } else { Rows::none() }.into())
            }
            (Step::Compare | Step::Combine(_) | Step::State(..), Local::None) => {
                Err(Error::Fatal("the step has no state".into()))
            }
        }
    }
}

pub fn mark_deleted(mut rows: Rows, column: usize) -> Rows {
    for (tag, deleted) in rows.tags.iter_mut().zip(rows.batch.column(column).as_boolean()) {
        tag.retract |= deleted == Some(true);
    }
    rows
}

/// A record that no driver has numbered has its timestamp in place of a number.
pub fn number(rows: Rows, records: &Records) -> Result<Rows> {
    let meta = rows.tags.iter().map(|tag| tag.record.map(|record| &records.meta[record as usize]));
    let numbers = meta.map(|meta| meta.map_or(0, |meta| meta.sequence.unwrap_or(meta.timestamp.saturating_mul(1000))));
    let partitions: ArrayRef = Arc::new(Int64Array::from_value(records.partition.into(), rows.len()));
    let batch =
        widen(&rows.batch, [("_lane", partitions), ("_number", Arc::new(Int64Array::from_iter_values(numbers)))])?;
    Ok(Rows { batch, tags: rows.tags })
}

fn show(name: &str, typed: bool, rows: &Rows, out: &mut dyn Out) -> Result<()> {
    if !typed {
        rows.batch.column(0).as_binary::<i32>().iter().flatten().for_each(|record| out.show(name, record, false));
        return Ok(());
    }
    let (mut encoder, mut json) = (Encoder::new(&rows.batch, tailrace_api::Format::Json)?, Vec::new());
    for (row, tag) in rows.tags.iter().enumerate() {
        encoder.encode(row, &mut json);
        out.show(name, &json, tag.retract);
    }
    Ok(())
}
