//! A driver's runs: each is recorded, and a snapshot is compared with the one before.

use std::time::Duration;

use tailrace_api::{Run, RunState};
use tailrace_engine::Cause;
use tailrace_engine::time::show;
use tailrace_formats::FileReader;
use tailrace_log::now;

use super::scheduler::{Done, Scheduler};
use super::session::Driver;
use crate::Result;
use crate::commit::journal::{self, Marker};
use crate::commit::letter::Letter;
use crate::commit::transaction::Out;
use crate::connector::{Ingest, Intake, Runs};
use crate::history::backfill::Backfill;

/// The position that holds what the scheduler has had done.
const DONE: &str = "agenda";

fn moment() -> String {
    show(now() / 1000 * 1000)
}

impl Driver<'_, '_> {
    fn record(&mut self, run: &Run) -> Result<()> {
        self.position.running = (run.state == RunState::Running).then(|| run.clone());
        let plan = self.transaction.plan;
        journal::record(&mut |message| self.transaction.send(message), plan, run)
    }

    /// The times of the schedule count from the stage's first start, so that is committed at once.
    fn load_scheduler(&mut self) -> Result<Scheduler> {
        let done = self.positions.get(DONE)?.unwrap_or_else(|| Done::nothing(now()));
        self.positions.set(&mut self.transaction, DONE, &done)?;
        self.commit(Intake::Reading)?;
        Scheduler::new(self.transaction.cx, self.transaction.plan, done)
    }
}

impl Runs for Driver<'_, '_> {
    fn due(&mut self, wait: Duration) -> Result<Option<Run>> {
        let scheduler = self.scheduler.take().map_or_else(|| self.load_scheduler(), Ok)?;
        let due = self.scheduler.insert(scheduler).due(wait)?;
        Ok(due.map(|(cause, trigger)| Run { trigger, ..self.new_run(cause) }))
    }

    fn mark_done(&mut self) -> Result<()> {
        let Some(scheduler) = &mut self.scheduler else { return Ok(()) };
        self.positions.set(&mut self.transaction, DONE, scheduler.succeed())
    }

    fn postpone(&mut self) {
        self.scheduler.iter_mut().for_each(Scheduler::postpone);
    }

    fn new_run(&mut self, cause: &str) -> Run {
        self.position.last_run = (self.position.last_run + 1).max(now() / 1000);
        let (id, revision) = (self.position.last_run, self.revision.clone());
        Run { id, revision, cause: cause.into(), started: moment(), ..Run::default() }
    }

    fn announce(&mut self, run: &Run) -> Result<()> {
        self.record(run).and_then(|()| self.commit(Intake::Reading))
    }

    fn fail(&mut self, run: Run, why: &str) -> Result<()> {
        let error = Some(why.chars().take(1000).collect());
        self.announce(&Run { state: RunState::Failed, ended: Some(moment()), error, ..run })
    }

    fn pass(&mut self, run: Run) -> Result<()> {
        self.record(&Run { state: RunState::Succeeded, ended: Some(moment()), ..run })
    }

    fn refuse(&mut self, reason: String) -> Result<String> {
        self.transaction.dead_letter(&Letter::new("source", Cause::Parse, reason.clone()))?;
        Ok(if self.transaction.plan.sealing.is_some() {
            "its dead letter says why it was refused".into()
        } else {
            reason
        })
    }

    fn take(&mut self, mut run: Run, reader: &mut FileReader, partition: u32) -> Result<Run> {
        self.begin(&run, true)?;
        while let count @ 1.. = self.feed(reader, partition)? {
            run.records += count as i64;
            self.transaction.cx.stop.sleep(Duration::ZERO)?;
        }
        self.finish(run)
    }

    fn begin(&mut self, run: &Run, atomic: bool) -> Result<()> {
        // What is open so far is no part of it.
        self.commit(Intake::Reading)?;
        self.task.repeats = self.position.unreconciled;
        self.began = (self.transaction.letters, self.task.repeats || self.processor.snapshot_is_first(&self.task));
        let (cx, plan) = (self.transaction.cx, self.transaction.plan);
        let mut marker = Marker::new(plan, run, atomic);
        for (topic, history) in plan.compared_tables().filter(|_| self.began.1) {
            let keys = Backfill::open(cx, topic, history)?.map(|table| table.keys(cx)).transpose()?;
            marker.stale.extend(keys.map(|keys| (topic.into(), keys)));
        }
        self.transaction.marker = Some(marker);
        Ok(())
    }

    fn finish(&mut self, mut run: Run) -> Result<Run> {
        let (letters, is_first) = self.began;
        run.state = RunState::Succeeded;
        if let Some(tally) = self.processor.end_snapshot(&mut self.task, run.records, &mut self.transaction)? {
            (run.inserted, run.updated) = (Some(tally.inserted), Some(tally.updated));
            (run.deleted, run.duplicates) = (Some(tally.deleted), Some(tally.duplicates));
            if let unread @ 1.. = run.records - tally.compared {
                let why =
                    format!("nothing was deleted, because {unread} of its records could not be read; see dead letters");
                tracing::warn!(run = run.id, "{why}");
                (run.state, run.error) = (RunState::Incomplete, Some(why));
            }
        }
        self.position.unreconciled = is_first && run.state != RunState::Succeeded;
        self.settle(Intake::Reading)?;
        (run.rejected, run.ended) = ((self.transaction.letters - letters) as i64, Some(moment()));
        self.transaction.end_run(&run, is_first && run.state == RunState::Succeeded)?;
        self.record(&run).map(|()| run)
    }
}
