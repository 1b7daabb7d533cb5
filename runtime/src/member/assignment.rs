//! How a member takes partitions over, catches up on their history, and lets go of them.

use std::time::Instant;

use tailrace_log::Fetched;

use super::session::Session;
use super::slot::Slot;
use super::start::{Beginning, Position, Starter, Subscription};
use crate::Result;
use crate::commit::positions::Positions;
use crate::commit::transaction::{Out, Transaction};
use crate::handler::Handler;
use crate::redrive::Redriver;

impl<H: Handler> Session<'_, H> {
    pub(super) fn assign(&mut self, partitions: &[u32]) -> Result<()> {
        self.commit()?;
        if !partitions.is_empty() {
            let began = Instant::now();
            self.restore(partitions)?;
            tracing::debug!(group = self.subscription.group, ?partitions, "restored in {:.2?}", began.elapsed());
        }
        let starts: Vec<_> = partitions.iter().map(|partition| (*partition, self.slots[partition].start())).collect();
        self.transaction.writer.accept(&starts)?;
        for partition in partitions.iter().filter(|partition| self.slots[partition].beginning.is_some()) {
            self.transaction.writer.pause(*partition)?;
        }
        self.transaction.cx.health.clear(self.subscription.group);
        self.commit()?;
        self.begin_redrive()
    }

    pub(super) fn revoke(&mut self, partitions: &[u32]) -> Result<()> {
        self.commit()?;
        self.slots.retain(|partition, _| !partitions.contains(partition));
        self.transaction.writer.release(partitions)?;
        self.begin_redrive()
    }

    /// Gives each partition its slot, as of the last commit.
    fn restore(&mut self, partitions: &[u32]) -> Result<()> {
        let (cx, Subscription { group, topic, .. }) = (self.transaction.cx, *self.subscription);
        let prefix = format!("{}{group} ", tailrace_kafka::position_prefix(topic));
        let all = Positions::load(cx, &self.transaction.plan.positions, String::new())?;
        let (positions, count) = (all.under(&prefix), cx.log.partitions(topic)?);
        let committed = self.transaction.writer.committed(partitions)?;
        let (mut starts, mut saved) = (Vec::new(), Vec::new());
        for &partition in partitions {
            let position: Option<Position<H::Saved>> = positions.get(&partition.to_string())?;
            let (position, kept) = position.map(Position::split).unzip();
            starts.push((partition, position));
            saved.push((partition, kept.unwrap_or_default()));
        }
        // Nothing is sent before the restore is over, or the transaction could time out meanwhile.
        let (tasks, identity) = (self.handler.open(saved, count, &all)?, self.identity.clone());
        let mut starter =
            Starter { cx, subscription: *self.subscription, positions, count, backfill: None, identity, committed };
        for ((partition, stored), mut task) in starts.into_iter().zip(tasks) {
            let beginning = starter.start(partition, stored, &mut self.transaction)?;
            if beginning.anew {
                self.handler.start_anew(&mut task);
            }
            if let (None, Some(letter)) = (&beginning.backlog, &beginning.loss) {
                self.transaction.dead_letter(letter)?;
            }
            self.slots.insert(partition, Slot::new(task, beginning));
        }
        self.positions = Some(starter.positions);
        self.transaction.touch();
        Ok(())
    }

    /// For the partitions that it now holds. No transaction may be open.
    fn begin_redrive(&mut self) -> Result<()> {
        let (Transaction { cx, plan, .. }, held) = (&self.transaction, Vec::from_iter(self.slots.keys().copied()));
        self.redriver = Redriver::open(cx, plan, self.subscription.group, &held)?;
        Ok(())
    }

    /// A partition that is still in its history gets its next records from there. One whose history has ended goes on
    /// in the topic.
    pub(super) fn with_backfill(&mut self, mut fetched: Vec<Fetched>) -> Result<Vec<Fetched>> {
        fetched.retain(|live| self.slots.get(&live.records.partition).is_some_and(|slot| slot.beginning.is_none()));
        for (&partition, slot) in &mut self.slots {
            let Some(Beginning { backlog: Some(backlog), offset, loss, .. }) = &mut slot.beginning else { continue };
            if let Some(next) = backlog.next(self.transaction.cx, self.handler.batch())? {
                fetched.push(next);
                continue;
            }
            loss.iter().try_for_each(|letter| self.transaction.dead_letter(letter))?;
            self.transaction.writer.resume(partition, *offset)?;
            self.transaction.touch();
            (slot.offset, slot.beginning) = (*offset, None);
        }
        Ok(fetched)
    }
}
