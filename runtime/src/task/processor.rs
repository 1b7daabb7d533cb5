//! Moves each partition's time and state.

use std::time::Instant;

use tailrace_engine::plan::{Input, Op, Output};
use tailrace_engine::state::{State, Tally};
use tailrace_engine::time::{DAWN, END, Lane, Progress};
use tailrace_formats::Records;
use tailrace_log::now;

use super::chain::{Chain, Step};
use super::changelog::{self, Changelog};
use super::decoder::SourceDecoder;
use super::partition::{Local, Saved, Task};
use super::rejects::Origin;
use crate::Result;
use crate::commit::positions::Positions;
use crate::commit::transaction::Out;
use crate::connector::Intake;
use crate::context::Context;
use crate::exchange::link::{self, Arrival};
use crate::exchange::stamps::Notice;
use crate::handler::Handler;
use crate::metrics::Share;
use crate::redrive::Again;

/// Runs a chain of steps for each partition.
pub struct Processor<'a> {
    cx: &'a Context,
    pub chain: Chain<'a>,
    /// In the last batch that had rows. Only a message of an internal topic holds several.
    rows_in_a_message: usize,
}

impl<'a> Processor<'a> {
    pub fn new(cx: &'a Context, chain: Chain<'a>) -> Self {
        let is_link = matches!(chain.segment.input, Input::Link { .. });
        Self { cx, chain, rows_in_a_message: if is_link { usize::MAX } else { 1 } }
    }

    /// How far the input has come: by its own time column, or else by what its writers say.
    fn input_progress(&self, task: &mut Task, intake: Intake) -> Progress {
        let upstream = match self.chain.segment.input {
            Input::Link { sides, .. } => Some(task.saved.frontier.progress(sides)),
            _ => None,
        };
        task.saved.clock.ended |= intake == Intake::Ended || upstream.is_some_and(|upstream| upstream.watermark == END);
        match (self.chain.segment.timekeeping(), upstream) {
            (None, Some(upstream)) if !task.saved.clock.ended => upstream,
            (keeping, _) => task.saved.clock.progress(keeping.unwrap_or_default(), now(), intake == Intake::CaughtUp),
        }
    }

    /// Moves the steps towards a watermark, as far as the first place where one has much to emit.
    fn advance(&mut self, task: &mut Task, target: i64, out: &mut dyn Out) -> Result<()> {
        let (mut step, mut delay) = (target, 0);
        for local in &task.locals {
            let Local::State(state, ..) = local else { continue };
            step = state.next_stop().map_or(step, |stop| step.min(stop.saturating_add(delay)));
            delay += state.delay();
        }
        task.applied = step.max(task.applied.saturating_add(1));
        let (mut watermark, none) = (task.applied, Records::none(task.lane.index));
        for index in 0..task.locals.len() {
            let Local::State(state, ..) = &mut task.locals[index] else { continue };
            let began = Instant::now();
            let rows = state.advance(watermark)?;
            self.chain.stopwatch.charge(index, began);
            if watermark != END {
                watermark = watermark.saturating_sub(state.delay());
            }
            out.touch();
            self.chain.run(index + 1, rows, Origin { records: &none, typed: None, side: 0 }, task, out)?;
        }
        task.progress.watermark = watermark;
        Ok(())
    }

    /// The place of the state that snapshots are compared with.
    fn compared(&self) -> Option<usize> {
        self.chain.steps.iter().position(|step| matches!(step, Step::Compare)).map(|index| index + 1)
    }

    pub fn snapshot_is_first(&self, task: &Task) -> bool {
        self.compared()
            .is_some_and(|index| matches!(&task.locals[index], Local::State(state, ..) if state.entries() == 0))
    }

    /// Deletes the rows that a snapshot of so many records lacked. A record that was not read may be any of them.
    pub fn end_snapshot(&mut self, task: &mut Task, records: i64, out: &mut dyn Out) -> Result<Option<Tally>> {
        let Some(index) = self.compared() else { return Ok(None) };
        let Local::State(state, ..) = &mut task.locals[index] else { return Ok(None) };
        let comparer = state.comparer()?;
        let whole = comparer.tally().compared == records;
        let (deletions, tally, none) = (comparer.conclude(whole)?, std::mem::take(comparer.tally()), Records::none(0));
        for rows in deletions {
            self.chain.run(index, rows, Origin { records: &none, typed: None, side: 0 }, task, out)?;
        }
        Ok(Some(tally))
    }

    /// The datasets to which it passes event time on.
    fn timed_outputs(&self) -> impl Iterator<Item = &Output> {
        let outputs = self
            .chain
            .segment
            .steps
            .iter()
            .filter_map(|step| if let Op::Write(to) = &step.op { Some(to) } else { None });
        outputs.filter(|output| output.timed && self.cx.mode.has_broker)
    }

    fn links(&self) -> impl Iterator<Item = &tailrace_engine::plan::Link> {
        self.chain.steps.iter().filter_map(|step| if let Step::Send(link) = step { Some(*link) } else { None })
    }
}

impl Handler for Processor<'_> {
    type Task = Task;
    type Saved = Saved;

    fn batch(&self) -> usize {
        let rows = self.chain.steps.iter().filter_map(|step| match step {
            Step::Lookup(lookup) => Some(lookup.batch()),
            _ => None,
        });
        rows.min().map_or(8192, |rows| (rows / self.rows_in_a_message).clamp(1, 8192))
    }

    fn waits(&self) -> bool {
        let waits = |step: &Step| match step {
            Step::Decode(decoders, _) => decoders.iter().any(SourceDecoder::waits),
            other => matches!(other, Step::Lookup(_)),
        };
        self.chain.steps.iter().any(waits) || self.chain.segment.tables.iter().any(|t| t.decoding.registry.is_some())
    }

    fn prepare(&mut self) -> Result<()> {
        for step in &mut self.chain.steps {
            let Step::Write(writer) = step else { continue };
            writer.prepare(self.cx)?;
        }
        self.chain.tables.load()
    }

    fn open(&mut self, saved: Vec<(u32, Saved)>, count: u32, positions: &Positions) -> Result<Vec<Task>> {
        let partitions: Vec<u32> = saved.iter().map(|(partition, _)| *partition).collect();
        let task = |(index, saved)| {
            let (progress, told) = Default::default();
            let (lane, shown) =
                (Lane { side: 0, index, count, anew: false }, self.cx.metrics.watermarks.add(self.chain.plan));
            Task { lane, saved, locals: Vec::new(), applied: DAWN, progress, told, shown, repeats: false }
        };
        let mut tasks: Vec<Task> = saved.into_iter().map(task).collect();
        for step in &self.chain.steps {
            let locals: Vec<Local> = match step {
                Step::State(plan, factory, gauges) => {
                    let local = |(state, changelog): (State, Changelog)| {
                        let mut share = Share::new(&gauges.entries);
                        share.set(state.entries());
                        Local::State(state, Box::new(changelog), share)
                    };
                    let restored =
                        changelog::restore(self.cx, self.chain.plan, plan, (factory, gauges), &partitions, positions)?;
                    restored.into_iter().map(local).collect()
                }
                Step::Combine(aggregate) => partitions.iter().map(|_| Local::Combiner(aggregate.combiner())).collect(),
                _ => partitions.iter().map(|_| Local::None).collect(),
            };
            tasks.iter_mut().zip(locals).for_each(|(task, local)| task.locals.push(local));
        }
        Ok(tasks)
    }

    fn process(&mut self, task: &mut Task, records: &Records, out: &mut dyn Out) -> Result<usize> {
        let time = now();
        self.chain.clock.set(time);
        let segment = self.chain.segment;
        let is_source = self.chain.plan.segments[0].group == segment.group;
        out.tally().bytes_in += if is_source { records.bytes() } else { 0 };
        let mut run = |task: &mut Task, rows: tailrace_engine::Rows, origin: Origin, out: &mut dyn Out| {
            if let Some(keeping) = segment.timekeeping() {
                let mut last = None;
                // Rows in a row mostly come by one lane, and without a stamp they all do.
                for meta in origin.records.meta.iter().filter(|meta| last.replace(&meta.stamp) != Some(&meta.stamp)) {
                    task.saved.clock.hear(meta.stamp(), meta.timestamp, keeping, time);
                }
            }
            let count = rows.len();
            out.tally().records_in += if is_source { count } else { 0 };
            self.chain.run(0, rows, origin, task, out).map(|()| count)
        };
        let Input::Link { typed, .. } = segment.input else {
            out.tally().include(records.born());
            return run(task, records.rows()?, Origin { records, typed: None, side: 0 }, out);
        };
        let mut count = 0;
        for Arrival { rows, records, side } in link::receive(records, typed, &mut task.saved.frontier, out)? {
            let batch = rows.batch.clone();
            count += run(task, rows, Origin { records: &records, typed: typed.then_some(&batch), side }, out)?;
        }
        if count > 0 {
            self.rows_in_a_message = count.div_ceil(records.len());
        }
        Ok(count)
    }

    fn redo(&mut self, task: &mut Task, again: Again, out: &mut dyn Out) -> Result<()> {
        self.chain.written = again.written;
        let result = self.process(task, &again.records, out).map(drop);
        self.chain.written.clear();
        result
    }

    fn slowest(&mut self) -> Option<u16> {
        self.chain.stopwatch.slowest()
    }

    fn turn(&mut self, task: &mut Task, intake: Intake, out: &mut dyn Out) -> Result<bool> {
        let input = self.input_progress(task, intake);
        task.shown.set((!input.idle).then_some(input.watermark));
        if task.applied < input.watermark {
            self.chain.clock.set(now());
            self.advance(task, input.watermark, out)?;
        }
        let settled = task.applied >= input.watermark;
        task.progress = Progress { watermark: task.progress.watermark, idle: input.idle && settled, ..input };
        if task.progress != task.told && (self.links().next().is_some() || self.timed_outputs().next().is_some()) {
            out.touch();
        }
        Ok(settled)
    }

    fn deadline(&self, task: &Task) -> Option<i64> {
        task.saved.clock.deadline(self.chain.segment.timekeeping()?, task.progress.idle)
    }

    fn watermarks(&self) -> Option<String> {
        self.chain.segment.watermarks()
    }

    fn tell(&mut self, task: &mut Task, notice: &Notice, written: i64) {
        if let Some((lane, keeping)) = notice.lane(task.lane.index).zip(self.chain.segment.timekeeping()) {
            task.saved.clock.tell(&lane, notice.progress, written, keeping);
        }
    }

    fn start_anew(&mut self, task: &mut Task) {
        task.lane.anew = true;
    }

    fn refresh(&mut self, out: &mut dyn Out) -> Result<()> {
        self.chain.refresh(out)
    }

    fn flush(&mut self, task: &mut Task, out: &mut dyn Out) -> Result<Saved> {
        let none = Records::none(task.lane.index);
        for index in 0..task.locals.len() {
            match &mut task.locals[index] {
                Local::Combiner(combiner) => {
                    self.chain.run(
                        index + 1,
                        combiner.flush()?,
                        Origin { records: &none, typed: None, side: 0 },
                        task,
                        out,
                    )?;
                }
                Local::State(state, changelog, share) => {
                    let began = Instant::now();
                    share.set(state.entries());
                    changelog.append(self.cx, state, out)?;
                    self.chain.stopwatch.charge(index, began);
                }
                Local::None => {}
            }
        }
        // After all rows, so that no reader closes a window that one of them belongs to.
        if task.progress != task.told || task.lane.anew {
            self.links().try_for_each(|to| link::tell(to, task.lane, task.progress, out))?;
            self.timed_outputs().try_for_each(|to| task.notice(to, out)?.send(to, out))?;
            (task.told, task.lane.anew) = (task.progress, false);
        }
        Ok(task.saved.clone())
    }

    fn committed(&mut self, task: &mut Task, out: &mut dyn Out) -> Result<()> {
        self.chain.tables.committed();
        task.locals.iter_mut().try_for_each(|local| match local {
            Local::State(state, changelog, _) => changelog.snapshot_if_due(self.cx, state, out),
            _ => Ok(()),
        })
    }
}
