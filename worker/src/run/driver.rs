//! The session of a driver: it fences its predecessor, then reads its position, and commits each new one with its rows.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tailrace_engine::plan::StagePlan;

use super::member::{Handler, Intake};
pub use super::positions::Positions;
pub use super::task::Processor;
use super::task::{Saved, Task};
use super::transaction::{Out, Transaction};
use crate::format::Splitter;
use crate::log::{File, Meta, RecordsBuilder, Writer};
use crate::{Context, Error, Result, now};

const POSITION: &str = "position";

#[derive(Default, Serialize, Deserialize)]
struct Position {
    sequence: i64,
    saved: Saved,
}

pub struct Driver<'a, 'b> {
    pub transaction: Transaction<'a, dyn Writer>,
    pub positions: Positions,
    processor: &'b mut Processor<'a>,
    task: Task,
    sequence: i64,
}

impl<'a> Driver<'a, '_> {
    /// Runs `work` in one session after another, until it ends other than by a fault.
    pub fn run(
        cx: &'a Context,
        plan: &'a StagePlan,
        processor: &mut Processor<'a>,
        mut work: impl FnMut(&mut Driver<'a, '_>) -> Result<()>,
    ) -> Result<()> {
        let group = &plan.segments[0].group;
        cx.retry(group, || {
            cx.log.partitions(&plan.positions)?;
            processor.prepare()?;
            let transaction = Transaction::new(cx, plan, cx.log.writer(group, &plan.positions)?, processor.waits());
            let positions = Positions::load(cx, &plan.positions, format!("{group} "))?;
            let Position { sequence, mut saved } = positions.get(POSITION)?.unwrap_or_default();
            saved.clock.reopen();
            let task = processor.open(vec![(0, saved)], 1)?.remove(0);
            cx.health.clear(group);
            work(&mut Driver { transaction, positions, processor, task, sequence })
        })
    }

    /// Takes a file's next records through the steps, and tells how many those were. All go to one partition, so that
    /// they keep their order.
    pub fn feed(&mut self, splitter: &mut Splitter, file: &Arc<File>, partition: u32) -> Result<usize> {
        let (mut records, time) = (RecordsBuilder::default(), now());
        self.sequence = self.sequence.max(time);
        while records.len() < self.processor.batch() && records.bytes() < 1 << 20 {
            let next = splitter.next().map_err(|error| Error::Fault(format!("cannot read {}: {error}", file.name)))?;
            let Some((line, record)) = next else { break };
            self.sequence += 1;
            let meta =
                Meta { offset: line, timestamp: time / 1000, sequence: Some(self.sequence), file: Some(file.clone()) };
            records.push(None, Some(record), meta);
        }
        let count = records.len();
        if count > 0 {
            let (health, group) = (&self.transaction.cx.health, &self.transaction.plan.segments[0].group);
            health.compute(group, self.processor.waits(), || {
                self.processor.refresh(&mut self.transaction)?;
                self.processor.process(&mut self.task, &records.finish(partition), &mut self.transaction)
            })?;
        }
        Ok(count)
    }

    pub fn commit(&mut self, intake: Intake) -> Result<()> {
        self.processor.refresh(&mut self.transaction)?;
        self.processor.turn(&mut self.task, intake, &mut self.transaction)?;
        if !self.transaction.is_open() {
            return Ok(());
        }
        let position =
            Position { sequence: self.sequence, saved: self.processor.seal(&mut self.task, &mut self.transaction)? };
        self.positions.set(&mut self.transaction, POSITION, &position)?;
        self.transaction.commit()?;
        self.processor.chain.tables.committed();
        Ok(())
    }
}
