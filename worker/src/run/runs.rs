//! A driver's runs: each is recorded, and a snapshot is compared with the one before.

use std::time::Duration;

use tailrace_api::{Run, RunState};
use tailrace_engine::Cause;
use tailrace_engine::time::show;

use super::driver::Driver;
use super::handler::Intake;
use super::journal::{self, Marker};
use super::letter::Letter;
use super::recall::Recall;
use super::transaction::Out;
use crate::format::FileReader;
use crate::{Result, now};

fn moment() -> String {
    show(now() / 1000 * 1000)
}

impl Driver<'_, '_> {
    pub fn new_run(&mut self, cause: &str) -> Run {
        self.position.last_run = (self.position.last_run + 1).max(now() / 1000);
        let (id, revision) = (self.position.last_run, self.revision.clone());
        Run { id, revision, cause: cause.into(), started: moment(), ..Run::default() }
    }

    fn record(&mut self, run: &Run) -> Result<()> {
        self.position.running = (run.state == RunState::Running).then(|| run.clone());
        let plan = self.transaction.plan;
        journal::record(&mut |message| self.transaction.send(message), plan, run)
    }

    /// Commits that a run which may take long has started.
    pub fn announce(&mut self, run: &Run) -> Result<()> {
        self.record(run).and_then(|()| self.commit(Intake::Reading))
    }

    /// Commits that a run has failed.
    pub fn fail(&mut self, run: Run, why: &str) -> Result<()> {
        let error = Some(why.chars().take(1000).collect());
        self.announce(&Run { state: RunState::Failed, ended: Some(moment()), error, ..run })
    }

    /// Records a run that has found nothing new.
    pub fn pass(&mut self, run: Run) -> Result<()> {
        self.record(&Run { state: RunState::Succeeded, ended: Some(moment()), ..run })
    }

    /// Makes a dead letter of why a file is refused, and gives what may be said of it in the open.
    pub fn refuse(&mut self, reason: String) -> Result<String> {
        self.transaction.dead_letter(&Letter::new("source", Cause::Parse, reason.clone()))?;
        Ok(if self.transaction.plan.sealing.is_some() {
            "its dead letter says why it was refused".into()
        } else {
            reason
        })
    }

    /// Takes all records of a file as one run, which the next commit holds.
    pub fn take(&mut self, mut run: Run, reader: &mut FileReader, partition: u32) -> Result<Run> {
        self.begin(&run, true)?;
        while let count @ 1.. = self.feed(reader, partition)? {
            run.records += count as i64;
            self.transaction.cx.stop.sleep(Duration::ZERO)?;
        }
        self.finish(run)
    }

    /// An `atomic` run ends before the next commit.
    pub fn begin(&mut self, run: &Run, atomic: bool) -> Result<()> {
        // What is open so far is no part of it.
        self.commit(Intake::Reading)?;
        self.task.repeats = self.position.unreconciled;
        self.began = (self.transaction.letters, self.task.repeats || self.processor.snapshot_is_first(&self.task));
        let (cx, plan) = (self.transaction.cx, self.transaction.plan);
        let mut marker = Marker::new(plan, run, atomic);
        for (topic, history) in plan.compared_tables().filter(|_| self.began.1) {
            let keys = Recall::open(cx, topic, history)?.map(|table| table.keys(cx)).transpose()?;
            marker.stale.extend(keys.map(|keys| (topic.into(), keys)));
        }
        self.transaction.marker = Some(marker);
        Ok(())
    }

    pub fn finish(&mut self, mut run: Run) -> Result<Run> {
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
