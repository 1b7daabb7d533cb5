//! The loop of a worker: poll, process, commit. Whatever goes wrong, the session is dropped whole and a new one starts
//! from the last commit, so state and watermarks always go back with the offsets.

use std::collections::BTreeMap;
use std::time::Instant;

use prometheus::Counter;
use tailrace_engine::plan::StagePlan;
use tailrace_kafka::Report;
use tailrace_log::{Event, Fetched, Member, now};

use super::meter::Meter;
use super::pace::{Commit, PACE, Pacer};
use super::slot::Slot;
use super::start::{Identity, Position, Subscription, loss, lost_end};
use crate::commit::positions::Positions;
use crate::commit::seal::unseal;
use crate::commit::transaction::{Out, Transaction};
use crate::commit::trimmer::Trimmer;
use crate::connector::Intake;
use crate::context::Context;
use crate::exchange::stamps::Listener;
use crate::handler::Handler;
use crate::redrive::Redriver;
use crate::{Error, Result};

/// One life of a member in its group: from joining it to the first fault.
pub(super) struct Session<'a, H: Handler> {
    pub(super) subscription: &'a Subscription<'a>,
    pub(super) handler: &'a mut H,
    pub(super) transaction: Transaction<'a, dyn Member>,
    pub(super) positions: Option<Positions>,
    pub(super) slots: BTreeMap<u32, Slot<H::Task>>,
    pacer: Pacer,
    trimmer: Option<Trimmer<'a>>,
    meter: Meter,
    busy: Counter,
    /// For as long as dead letters go through again.
    pub(super) redriver: Option<Redriver<'a>>,
    pub(super) identity: Option<Identity>,
    listener: Option<Listener>,
}

pub fn run<H: Handler>(cx: &Context, plan: &StagePlan, subscription: &Subscription, handler: &mut H) -> Result<()> {
    let Subscription { group, topic, .. } = *subscription;
    cx.host(group).retry(|| {
        cx.log.partitions(topic)?;
        handler.prepare()?;
        let member = cx.log.join(group, &cx.options.member, topic)?;
        let transaction = Transaction::new(cx, plan, group, member, handler.waits());
        let watermarks = handler.watermarks().filter(|_| cx.mode.has_broker);
        let mut session = Session {
            subscription,
            handler,
            transaction,
            positions: None,
            slots: BTreeMap::new(),
            pacer: Pacer::default(),
            trimmer: subscription.is_own.then(|| Trimmer::new(topic)),
            meter: Meter::default(),
            busy: cx.metrics.busy_seconds.with_label_values(&[&plan.pipeline, &plan.stage, &plan.part(group)]),
            redriver: None,
            identity: Identity::of(cx, topic, &plan.positions)?,
            listener: watermarks.map(|topic| Listener::new(cx, group, &topic)).transpose()?,
        };
        let result = session.work();
        if !matches!(result, Err(Error::Fault(_))) {
            session.transaction.writer.leave();
        }
        result
    })
}

impl<H: Handler> Session<'_, H> {
    fn work(&mut self) -> Result<()> {
        let cx = self.transaction.cx;
        while !cx.stop.is_set() && !self.pacer.is_done() {
            self.trim();
            // The wait for more records holds up an open transaction, so it counts as work.
            let polled = self.transaction.is_open().then(Instant::now);
            match self.poll()? {
                Event::Assigned(partitions) => self.assign(&partitions)?,
                Event::Revoked(partitions) => self.revoke(&partitions)?,
                Event::Fetched(live) => self.with_backfill(live).and_then(|fetched| self.round(fetched, polled))?,
                // A writer that failed has ended too, and nothing may be concluded from that.
                Event::End if cx.stop.is_set() => break,
                Event::End => {
                    self.pacer.has_ended = true;
                    self.round(Vec::new(), polled)?;
                }
            }
        }
        self.commit()
    }

    /// Only between transactions are the offsets committed: a handler that commits by itself opens the next one.
    fn trim(&mut self) {
        if let Some(trimmer) = self.trimmer.as_mut().filter(|_| !self.transaction.is_open()) {
            let offsets = self.slots.iter().map(|(partition, slot)| (*partition, slot.offset));
            trimmer.trim_if_due(self.transaction.cx, offsets);
        }
    }

    fn poll(&mut self) -> Result<Event> {
        let is_backfilling = self.slots.values().any(|slot| slot.beginning.is_some());
        let wait = self.pacer.wait(self.transaction.is_open(), is_backfilling);
        self.transaction.writer.poll(self.handler.batch(), wait)
    }

    /// Does the work of one poll, and commits if it is time.
    fn round(&mut self, fetched: Vec<Fetched>, polled: Option<Instant>) -> Result<()> {
        let cx = self.transaction.cx;
        let (began, faults) = (polled.unwrap_or_else(Instant::now), cx.metrics.faults.get());
        let is_drained = fetched.iter().all(|fetched| fetched.records.is_empty());
        cx.health.compute(self.subscription.group, self.handler.waits(), || self.turn(fetched))?;
        // A worker with time to spare commits as often as it can, so only a commit that fell due is load.
        match self.pacer.commit(self.transaction.is_open(), self.transaction.is_due(), is_drained) {
            Commit::Needless => {}
            Commit::Later => self.count_load(began, faults),
            Commit::Due => {
                self.commit()?;
                self.count_load(began, faults);
            }
            Commit::CaughtUp => {
                self.count_load(began, faults);
                self.commit_at_pace()?;
            }
        }
        Ok(())
    }

    /// Processes records and lets time pass.
    fn turn(&mut self, fetched: Vec<Fetched>) -> Result<()> {
        self.handler.refresh(&mut self.transaction)?;
        fetched.into_iter().try_for_each(|fetched| self.process(fetched))?;
        let has_letters = self.redrive()?;
        self.take_watermarks()?;
        self.pacer.has_work = !self.advance()? || has_letters;
        Ok(())
    }

    /// Tells each task how far the writers of its dataset have come, once it has read that far.
    fn take_watermarks(&mut self) -> Result<()> {
        let Some(listener) = &mut self.listener else { return Ok(()) };
        let partitions = self.slots.iter_mut().map(|(partition, slot)| (*partition, &mut slot.hearing));
        listener.listen(self.transaction.cx, self.subscription.topic, partitions)?;
        for slot in self.slots.values_mut().filter(|slot| slot.beginning.is_none()) {
            if let Some(notices) = slot.hearing.due(slot.offset) {
                notices.for_each(|(written, notice)| self.handler.tell(&mut slot.task, &notice, written));
                self.transaction.touch();
            }
        }
        Ok(())
    }

    /// Moves each task towards its watermark. Tells whether all have reached it.
    fn advance(&mut self) -> Result<bool> {
        let (cx, topic, mut settled) = (self.transaction.cx, self.subscription.topic, true);
        for (&partition, slot) in &mut self.slots {
            let intake = if self.pacer.has_ended { Intake::Ended } else { slot.intake };
            let due_in = self.handler.deadline(&slot.task).map(|due| due.saturating_sub(now()));
            let has_more = || !cx.log.bounds(topic, partition).is_ok_and(|(_, end)| end <= slot.offset);
            let intake = slot.silence.confirm(intake, due_in, Instant::now(), has_more);
            settled &= self.handler.turn(&mut slot.task, intake, &mut self.transaction)?;
            if self.handler.deadline(&slot.task) != slot.deadline {
                self.transaction.touch();
            }
        }
        Ok(settled)
    }

    /// More workers would not shorten the wait for a sink or an API that is down, so time with new `faults` is no load.
    fn count_load(&mut self, since: Instant, faults: u64) {
        if faults == self.transaction.cx.metrics.faults.get() {
            self.meter.fresh.seconds += since.elapsed().as_secs_f32();
            self.busy.inc_by(since.elapsed().as_secs_f64());
        }
    }

    fn commit_at_pace(&mut self) -> Result<()> {
        let began = Instant::now();
        self.commit()?;
        if self.transaction.cx.mode.has_broker {
            std::thread::sleep(PACE.saturating_sub(began.elapsed()));
        }
        Ok(())
    }

    /// Tells whether dead letters are left.
    fn redrive(&mut self) -> Result<bool> {
        let Some(mut redriver) = self.redriver.take() else { return Ok(false) };
        let unfinished = redriver.step(self.handler.batch(), &mut self.transaction, |again, out| {
            match self.slots.get_mut(&again.owner) {
                Some(slot) => self.handler.redo(&mut slot.task, again, out),
                None => Ok(()),
            }
        })?;
        self.redriver = unfinished.then_some(redriver);
        self.transaction.touch();
        Ok(unfinished)
    }

    /// A partition may have lost its end while nobody read it, and have grown past its position since.
    fn go_back_if_rewritten(&mut self, fetched: &Fetched) -> Result<()> {
        let (topic, partition) = (self.subscription.topic, fetched.records.partition);
        let Some(slot) = self.slots.get_mut(&partition).filter(|slot| fetched.next > slot.offset) else {
            return Ok(());
        };
        let Some(epoch) = slot.unchecked.take().filter(|epoch| fetched.epoch != Some(*epoch)) else { return Ok(()) };
        let Some(first) = self.transaction.cx.log.rewritten(topic, partition, slot.offset, epoch)? else {
            return Ok(());
        };
        self.transaction.dead_letter(&loss(topic, partition, slot.offset, lost_end(first)))?;
        (slot.offset, slot.epoch) = (first, None);
        self.commit()?;
        Err(Error::Fault(format!("partition {partition} of {topic} has lost its end")))
    }

    fn process(&mut self, fetched: Fetched) -> Result<()> {
        self.go_back_if_rewritten(&fetched)?;
        let Fetched { records, next: end, epoch, at_end } = fetched;
        let Some(slot) = self.slots.get_mut(&records.partition) else { return Ok(()) };
        let Transaction { cx, plan, .. } = self.transaction;
        let records = unseal(&cx.options.keys, plan, self.subscription.topic, records)?;
        let (records, next) = if self.subscription.is_link { slot.joiner.join(records, end) } else { (records, end) };
        if !records.is_empty() {
            self.pacer.load += records.len();
            self.meter.fresh.records += self.handler.process(&mut slot.task, &records, &mut self.transaction)? as f32;
        }
        // Not before the handler, which may commit dead letters by themselves.
        if next > slot.offset {
            self.meter.fresh.offsets += (next - std::mem::replace(&mut slot.offset, next)) as f32;
            slot.epoch = epoch.filter(|_| next == end);
            self.transaction.touch();
        }
        slot.intake = if at_end { Intake::CaughtUp } else { Intake::Reading };
        Ok(())
    }

    pub(super) fn commit(&mut self) -> Result<()> {
        if !self.transaction.is_open() {
            return Ok(());
        }
        let (memory, slowest) = (self.transaction.cx.metrics.memory.get() as f32, self.handler.slowest());
        let report = Report { memory, slowest, ..self.meter.report(Instant::now()) };
        for (&partition, slot) in &mut self.slots {
            let saved = self.handler.flush(&mut slot.task, &mut self.transaction)?;
            let position = Position { offset: slot.offset, saved, identity: self.identity.clone(), epoch: slot.epoch };
            if let Some(positions) = self.positions.as_mut().filter(|_| self.transaction.cx.mode.restores) {
                positions.set(&mut self.transaction, &partition.to_string(), &position)?;
            }
            slot.deadline = self.handler.deadline(&slot.task);
            // A stage does not go to sleep over its dead letters.
            let deadline = self.redriver.as_ref().map(|_| 0).or(slot.deadline);
            let watermarks = self.listener.as_ref().map(|_| slot.hearing.offset);
            self.transaction.writer.store_offset(
                partition,
                slot.offset.max(0),
                Report { deadline, watermarks, ..report },
            );
        }
        self.transaction.commit()?;
        self.pacer.load = 0;
        self.slots.values_mut().try_for_each(|slot| self.handler.committed(&mut slot.task, &mut self.transaction))
    }
}
