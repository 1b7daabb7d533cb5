//! The session of a driver: it fences its predecessor, then reads its position, and commits each new one with its rows.

use std::time::{Duration, Instant};

use arrow::array::RecordBatch;
use prometheus::Counter;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tailrace_api::Run;
use tailrace_engine::plan::StagePlan;
use tailrace_formats::{FileReader, Meta, RecordsBuilder};
use tailrace_log::{Writer, now};

use super::scheduler::Scheduler;
use crate::commit::positions::Positions;
use crate::commit::transaction::{Out, Transaction};
use crate::connector::{Ingest, Intake, Runs, Source};
use crate::context::Context;
use crate::handler::Handler;
use crate::redrive::Redriver;
use crate::task::{Processor, Saved, Task};
use crate::{Error, Result};

const POSITION: &str = "position";

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Position {
    sequence: i64,
    saved: Saved,
    pub last_run: i64,
    pub running: Option<Run>,
    /// No snapshot has been whole since the state was empty, so tables may hold keys that it does not know.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unreconciled: bool,
}

/// One life of a stage's only reader of a source outside Kafka: from fencing its predecessor to the first fault.
///
/// It has one task, which owns all keys. So a run, and all that follows from it in the segment, is one transaction.
pub struct Driver<'a, 'b> {
    pub transaction: Transaction<'a, dyn Writer>,
    pub positions: Positions,
    pub(super) processor: &'b mut Processor<'a>,
    pub(super) task: Task,
    pub(super) position: Position,
    pub(super) revision: String,
    /// As of the start of the run at hand: the session's dead letters, and whether there was no snapshot before.
    pub(super) began: (usize, bool),
    /// From the first time that the source asks what is due.
    pub(super) scheduler: Option<Scheduler>,
    busy: Counter,
}

/// The keys of a stream are owned by the driver's one task.
fn written_partition(plan: &StagePlan, wanted: u32) -> u32 {
    if plan.segments[0].states().next().is_some() { 0 } else { wanted }
}

/// Runs a source in one session after another, until it ends other than by a fault.
pub fn run<'a>(
    cx: &'a Context,
    plan: &'a StagePlan,
    processor: &mut Processor<'a>,
    source: &mut dyn Source,
) -> Result<()> {
    let group = &plan.segments[0].group;
    cx.host(group).retry(|| {
        cx.log.partitions(&plan.positions)?;
        processor.prepare()?;
        let writer = cx.log.writer(group, &plan.positions)?;
        let transaction = Transaction::new(cx, plan, group, writer, processor.waits());
        let all = Positions::load(cx, &plan.positions, String::new())?;
        let positions = all.under(&format!("{group} "));
        let mut position: Position = positions.get(POSITION)?.unwrap_or_default();
        position.saved.clock.ended = false;
        let (task, revision) = (processor.open(vec![(0, position.saved.clone())], 1, &all)?.remove(0), plan.revision());
        drop(all);
        let busy = cx.metrics.busy_seconds.with_label_values(&[&plan.pipeline, &plan.stage, &plan.part(group)]);
        let mut driver = Driver {
            transaction,
            positions,
            processor,
            task,
            position,
            revision,
            began: (0, false),
            scheduler: None,
            busy,
        };
        if let Some(run) = driver.position.running.take() {
            driver.fail(run, "its driver stopped; the next run makes up for it")?;
        }
        driver.redrive()?;
        cx.health.clear(group);
        source.run(&mut driver)
    })
}

impl Driver<'_, '_> {
    fn redrive(&mut self) -> Result<()> {
        let Transaction { cx, plan, .. } = self.transaction;
        let Some(mut redriver) = Redriver::open(cx, plan, &plan.segments[0].group, &[0])? else { return Ok(()) };
        loop {
            self.processor.refresh(&mut self.transaction)?;
            let unfinished = redriver.step(self.batch(), &mut self.transaction, |mut again, out| {
                again.records.partition = written_partition(plan, again.records.partition);
                self.processor.redo(&mut self.task, again, out)
            })?;
            self.commit(Intake::Reading)?;
            if !unfinished {
                return Ok(());
            }
            cx.stop.sleep(Duration::ZERO)?;
        }
    }

    /// Lets time pass, until all that is due has been done.
    pub(super) fn settle(&mut self, intake: Intake) -> Result<()> {
        while !self.processor.turn(&mut self.task, intake, &mut self.transaction)? {}
        Ok(())
    }
}

impl Ingest for Driver<'_, '_> {
    fn feed(&mut self, reader: &mut FileReader, partition: u32) -> Result<usize> {
        let (time, most) = (now(), self.batch());
        let records = reader.batch(most, || self.stamp(time))?;
        if let Some(observer) = &self.transaction.cx.observer {
            observer.reading(&reader.file.name, reader.given, reader.size);
        }
        self.process(records, partition)
    }

    fn batch(&self) -> usize {
        self.processor.batch()
    }

    fn stamp(&mut self, time: i64) -> Meta {
        self.position.sequence = time.max(self.position.sequence) + 1;
        Meta { timestamp: time / 1000, sequence: Some(self.position.sequence), ..Meta::default() }
    }

    fn sequence(&self) -> i64 {
        self.position.sequence
    }

    fn process(&mut self, records: RecordsBuilder, partition: u32) -> Result<usize> {
        let (partition, count, began) =
            (written_partition(self.transaction.plan, partition), records.len(), Instant::now());
        if count > 0 {
            let (health, group) = (&self.transaction.cx.health, &self.transaction.plan.segments[0].group);
            health.compute(group, self.processor.waits(), || {
                self.processor.refresh(&mut self.transaction)?;
                self.processor.process(&mut self.task, &records.finish(partition), &mut self.transaction)
            })?;
            self.busy.inc_by(began.elapsed().as_secs_f64());
        }
        Ok(count)
    }

    fn commit(&mut self, intake: Intake) -> Result<()> {
        self.processor.refresh(&mut self.transaction)?;
        self.settle(intake)?;
        if !self.transaction.is_open() {
            return Ok(());
        }
        self.position.saved = self.processor.flush(&mut self.task, &mut self.transaction)?;
        self.positions.set(&mut self.transaction, POSITION, &self.position)?;
        self.transaction.commit()?;
        self.processor.committed(&mut self.task, &mut self.transaction)
    }

    fn table(&self, name: &str) -> Result<RecordBatch> {
        let table = self.processor.chain.tables.tables.get(name);
        Ok(table.ok_or_else(|| Error::Fatal(format!("the plan lacks the table {name:?}")))?.rows()?)
    }

    fn is_slow(&self) -> bool {
        self.processor.waits()
    }

    fn is_due(&self) -> bool {
        self.transaction.is_due()
    }

    fn position(&self, name: &str) -> Result<Option<Value>> {
        self.positions.get(name)
    }

    fn set_position(&mut self, name: &str, value: Option<Value>) -> Result<()> {
        match value {
            Some(value) => self.positions.set(&mut self.transaction, name, &value),
            None => self.positions.remove(&mut self.transaction, name),
        }
    }

    fn positions(&self, prefix: &str) -> Vec<String> {
        self.positions.names(prefix)
    }
}
