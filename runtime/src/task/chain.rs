//! A segment's steps, compiled once and shared by its partitions.

use std::collections::BTreeMap;
use std::time::Instant;

use arrow::array::{AsArray, RecordBatch};
use tailrace_engine::plan::{Link, Op, Segment, StagePlan, StatePlan, StepPlan};
use tailrace_engine::state::Factory;
use tailrace_engine::step::aggregate::Aggregate;
use tailrace_engine::step::late::Reach;
use tailrace_engine::step::timing::{Timing, inherit};
use tailrace_engine::step::{RowStep, remember};
use tailrace_engine::{Cause, Clock, Mapped, Outcome, Rows, Tag};
use tailrace_formats::Encoder;

use super::decoder::SourceDecoder;
use super::keyed::{mark_deleted, number};
use super::output::RowWriter;
use super::partition::{Local, Task};
use super::rejects::{Origin, Rejects};
use super::stopwatch::Stopwatch;
use super::tables::LiveTables;
use crate::commit::letter::Letter;
use crate::commit::seal::own_key;
use crate::commit::transaction::Out;
use crate::connector::Lookup;
use crate::context::Context;
use crate::cores::Cost;
use crate::exchange::link;
use crate::metrics::StateGauges;
use crate::{Error, Result};

pub enum Step<'a> {
    /// One for each core.
    Decode(Vec<SourceDecoder>, Cost),
    Time(Box<Timing>),
    Inherit,
    Late(Reach),
    MarkDeleted(usize),
    Number,
    Compare,
    Row(Box<dyn RowStep>, Cost),
    Lookup(Box<dyn Lookup + 'a>),
    Combine(Box<Aggregate>),
    State(&'a StatePlan, Factory, StateGauges),
    Write(RowWriter<'a>),
    Send(&'a Link),
    Print {
        name: &'a str,
        typed: bool,
    },
}

/// The steps of one segment, ready to run.
///
/// It holds what is the same for all partitions: compiled expressions, decoders, tables and connections. What differs is in
/// the [`Task`] that it is given with each batch.
pub struct Chain<'a> {
    pub cx: &'a Context,
    pub plan: &'a StagePlan,
    pub segment: &'a Segment,
    pub steps: Vec<Step<'a>>,
    pub tables: LiveTables<'a>,
    pub clock: Clock,
    pub stopwatch: Stopwatch,
    /// While dead letters go through again: the topics that have their rows already.
    pub written: Vec<String>,
}

impl<'a> Chain<'a> {
    pub fn new(cx: &'a Context, plan: &'a StagePlan, segment: &'a Segment) -> Result<Self> {
        let clock = Clock::new(own_key(&cx.options.keys, plan)?.cloned(), plan.rounds);
        let tables: BTreeMap<_, _> =
            segment.tables.iter().map(|table| (table.name.clone(), table.columns.clone())).collect();
        let decoded_at = segment.steps.iter().position(|step| matches!(step.op, Op::Decode(_)));
        let compile = |index: usize, step: &'a StepPlan| {
            Ok(match &step.op {
                Op::Decode(decoding) => {
                    // Only one may wait for a schema registry.
                    let count = if decoding.registry.is_some() { 1 } else { cx.cores.count() };
                    Step::Decode((0..count).map(|_| SourceDecoder::new(decoding)).collect(), Cost::default())
                }
                Op::Time { input, settings, inherited } => {
                    Step::Time(Box::new(Timing::new(settings, *inherited, input, &clock)?))
                }
                Op::Inherit => Step::Inherit,
                Op::Late(reach) => Step::Late(*reach),
                Op::MarkDeleted(column) => Step::MarkDeleted(*column),
                Op::Number => Step::Number,
                Op::Compare => Step::Compare,
                Op::Row(op) => Step::Row(op.compile(&tables, &clock)?, Cost::default()),
                Op::Http { .. } | Op::Exec(_) => {
                    Step::Lookup(cx.connectors.lookup(cx.host(&segment.group), &step.op, plan.sealing.is_some())?)
                }
                Op::Combine(plan) => Step::Combine(Box::new(Aggregate::new(plan, &clock)?)),
                Op::State(state) => {
                    Step::State(state, state.operator.compile(&clock)?, cx.metrics.of_state(plan, &state.name))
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
            stopwatch: Stopwatch::new(cx, plan, segment),
            written: Vec::new(),
        })
    }

    /// Brings the tables, and the steps' indexes over them, up to date.
    pub fn refresh(&mut self, out: &mut dyn Out) -> Result<()> {
        if !self.tables.refresh(out)? {
            return Ok(());
        }
        let mut letters = Vec::new();
        for (step, plan) in self.steps.iter_mut().zip(&self.segment.steps) {
            let Step::Row(step, _) = step else { continue };
            let reasons = step.refresh(&self.tables.tables)?.into_iter();
            letters.extend(reasons.map(|reason| Letter::new(&plan.label, Cause::Evaluate, reason)));
        }
        // Sending may fail, and the indexes outlive the session, so all are built first.
        self.tables.report(letters, out)
    }

    /// Takes rows through the steps from `first` on.
    pub fn run(
        &mut self,
        first: usize,
        mut rows: Rows,
        origin: Origin,
        task: &mut Task,
        out: &mut dyn Out,
    ) -> Result<()> {
        let mut rejects = Rejects::new(self.cx, self.plan, self.segment, origin, task.lane.index);
        for index in first..self.steps.len() {
            let (step, began) = (&self.segment.steps[index], Instant::now());
            if rows.is_empty() {
                return Ok(());
            }
            if step.op.topic().is_some_and(|topic| self.written.iter().any(|written| written == topic)) {
                continue;
            }
            let outcome = self.apply(index, &rows, origin, task, out).map_err(|error| error.within(&step.label))?;
            rejects.report(&self.written, index, &rows, &outcome, out)?;
            self.stopwatch.charge(index, began);
            rows = outcome.rows;
        }
        if self.plan.segments.last().is_some_and(|last| last.group == self.segment.group) {
            out.tally().records_out += rows.tags.iter().filter(|tag| !tag.retract).count();
        }
        Ok(())
    }

    fn apply(
        &mut self,
        index: usize,
        rows: &Rows,
        origin: Origin,
        task: &mut Task,
        out: &mut dyn Out,
    ) -> Result<Outcome> {
        let mapped = |step: &mut dyn FnMut(&RecordBatch) -> Result<Mapped>| match &self.segment.steps[index].remembered
        {
            Some(output) => remember::prepare(rows, output, step),
            None => Ok(step(&rows.batch)?.tagged(rows)),
        };
        let (cx, group, tables) = (self.cx, &self.segment.group, &self.tables.tables);
        let holder = index + usize::from(matches!(self.steps[index], Step::Compare));
        let stamp =
            |tag: &Tag| tag.record.map(|record| origin.records.meta[record as usize].stamp()).unwrap_or_default();
        match (&mut self.steps[index], &mut task.locals[holder]) {
            (Step::Compare, Local::State(state, ..)) => Ok(state.comparer()?.sift(rows, task.repeats)?),
            (Step::Decode(decoders, cost), _) => {
                let pieces = cx.cores.share(rows.len(), cost, decoders, |decoder, start, length| {
                    decoder.decode(cx, group, &rows.slice(start, length), origin.records)
                });
                Ok(Outcome::concat(pieces?)?)
            }
            (Step::Time(timing), _) => Ok(timing.apply(rows.clone(), &mut task.saved.clock, stamp)?),
            (Step::Inherit, _) => Ok(inherit(rows.clone(), stamp).into()),
            (Step::Late(reach), _) => Ok(reach.apply(rows.clone())?),
            (Step::MarkDeleted(column), _) => Ok(mark_deleted(rows.clone(), *column).into()),
            (Step::Number, _) => Ok(number(rows.clone(), origin.records)?.into()),
            (Step::Row(step, cost), _) => mapped(&mut |batch| {
                let map = |(): &mut (), start, length| Ok(step.map(&batch.slice(start, length), tables)?);
                Ok(Mapped::concat(cx.cores.share(batch.num_rows(), cost, &mut vec![(); cx.cores.count()], map)?)?)
            }),
            (Step::Lookup(lookup), _) => mapped(&mut |batch| lookup.map(batch)),
            (Step::Write(writer), _) => writer.write(rows, origin.records, task, out),
            (Step::Send(to), _) => link::send(to, task.lane, rows, origin.records, out).map(|()| rows.clone().into()),
            (Step::Print { name, typed }, _) => show(name, *typed, rows, out).map(|()| rows.clone().into()),
            (_, Local::State(state, ..)) => Ok(state.push(origin.side, rows)?),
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
