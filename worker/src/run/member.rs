//! The loop of a worker: poll, process, commit. Whatever goes wrong, the session is dropped whole and a new one starts
//! from the last commit, so state and watermarks always go back with the offsets.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use prometheus::Counter;
use tailrace_engine::plan::{History, StagePlan, Start};
use tailrace_kafka::Report;

use super::handler::{Handler, Intake};
use super::meter::Meter;
use super::pieces::Joiner;
use super::positions::Positions;
use super::redrive::Redriver;
use super::seal::unseal;
use super::stamps::{Hearing, Listener};
use super::start::{Beginning, Identity, Position, Starter, loss, lost_end};
use super::transaction::{Out, Transaction};
use super::trimmer::Trimmer;
use crate::log::{Event, Fetched, Member};
use crate::{Context, Error, Result, now};

/// How long the log's word on a silent partition holds.
const RECHECK: Duration = Duration::from_millis(500);

/// A member that keeps up commits no more often than this, which spares the broker.
const PACE: Duration = Duration::from_millis(10);

#[derive(Clone, Copy)]
pub struct Subscription<'a> {
    pub group: &'a str,
    pub topic: &'a str,
    pub start: Start,
    pub history: Option<&'a History>,
    /// Whether the topic was made for this reader, and can never have another.
    pub is_own: bool,
    /// Whether its messages may come in [`pieces`](super::pieces).
    pub is_link: bool,
}

struct Slot<T> {
    task: T,
    offset: i64,
    /// As [`Fetched::epoch`].
    epoch: Option<i32>,
    /// The same, until the partition has moved. From then on, the log itself notices an end that is lost.
    unchecked: Option<i32>,
    /// For as long as it is read from history.
    beginning: Option<Beginning>,
    intake: Intake,
    /// As of the last commit.
    deadline: Option<i64>,
    /// When the log was last asked whether the partition has more, and what it said.
    behind: Option<(Instant, bool)>,
    joiner: Joiner,
    hearing: Hearing,
}

struct Session<'a, H: Handler> {
    subscription: &'a Subscription<'a>,
    handler: &'a mut H,
    transaction: Transaction<'a, dyn Member>,
    positions: Option<Positions>,
    slots: BTreeMap<u32, Slot<H::Task>>,
    /// Records since the last commit.
    load: usize,
    meter: Meter,
    busy: Counter,
    /// For as long as dead letters go through again.
    redriver: Option<Redriver<'a>>,
    identity: Option<Identity>,
    listener: Option<Listener>,
}

pub fn run<H: Handler>(cx: &Context, plan: &StagePlan, subscription: &Subscription, handler: &mut H) -> Result<()> {
    let Subscription { group, topic, .. } = *subscription;
    cx.retry(group, || {
        cx.log.partitions(topic)?;
        handler.prepare()?;
        let member = cx.log.join(group, &cx.options.member, topic)?;
        let transaction = Transaction::new(cx, plan, group, member, handler.waits());
        let watermarks = handler.watermarks().filter(|_| cx.log.is_durable());
        let mut session = Session {
            subscription,
            handler,
            transaction,
            positions: None,
            slots: BTreeMap::new(),
            load: 0,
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
        let (cx, mut settled, mut ended) = (self.transaction.cx, true, false);
        let mut trimmer = self.subscription.is_own.then(|| Trimmer::new(self.subscription.topic));
        while !(cx.stop.is_set() || ended && settled) {
            // Only then are the offsets committed: a handler that commits by itself opens the transaction again.
            if let Some(trimmer) = trimmer.as_mut().filter(|_| !self.transaction.is_open()) {
                trimmer.trim_if_due(cx, self.slots.iter().map(|(partition, slot)| (*partition, slot.offset)));
            }
            // Under load, an empty queue is most often just the gap between two fetches.
            let wait = match self.transaction.is_open() {
                _ if !settled || self.slots.values().any(|slot| slot.beginning.is_some()) => 0,
                true if self.load < 5000 => 0,
                true => 20,
                false => 100,
            };
            let (asked, was_open) = (Instant::now(), self.transaction.is_open());
            let fetched = match self.transaction.writer.poll(self.handler.batch(), Duration::from_millis(wait))? {
                Event::Assigned(partitions) => {
                    self.assign(&partitions)?;
                    continue;
                }
                Event::Revoked(partitions) => {
                    self.commit()?;
                    self.slots.retain(|partition, _| !partitions.contains(partition));
                    self.transaction.writer.release(&partitions)?;
                    self.begin_redrive()?;
                    continue;
                }
                Event::Fetched(mut fetched) => {
                    fetched
                        .retain(|live| self.slots.get(&live.records.partition).is_some_and(|s| s.beginning.is_none()));
                    fetched.into_iter().chain(self.recall()?).collect()
                }
                // A writer that failed has ended too, and nothing may be concluded from that.
                Event::End if cx.stop.is_set() => break,
                Event::End => {
                    ended = true;
                    Vec::new()
                }
            };
            let (began, faults) = (if was_open { asked } else { Instant::now() }, cx.metrics.faults.get());
            let drained = fetched.iter().all(|fetched| fetched.records.is_empty());
            settled = cx.health.compute(self.subscription.group, self.handler.waits(), || self.turn(fetched, ended))?;
            // A worker with time to spare commits as often as it can, so only a commit that fell due is load.
            let (caught_up, busy) = (drained && settled, self.transaction.is_open());
            if !caught_up && self.transaction.is_due() {
                self.commit()?;
            }
            // More workers would not shorten the wait for a sink or an API that is down.
            if busy && faults == cx.metrics.faults.get() {
                self.meter.fresh.seconds += began.elapsed().as_secs_f32();
                self.busy.inc_by(began.elapsed().as_secs_f64());
            }
            if caught_up && busy {
                let began = Instant::now();
                self.commit()?;
                if cx.log.is_durable() {
                    std::thread::sleep(PACE.saturating_sub(began.elapsed()));
                }
            }
        }
        self.commit()
    }

    /// Processes records and lets time pass. Tells whether all that is due has been done.
    fn turn(&mut self, fetched: Vec<Fetched>, ended: bool) -> Result<bool> {
        self.handler.refresh(&mut self.transaction)?;
        fetched.into_iter().try_for_each(|fetched| self.process(fetched))?;
        let mut settled = !self.redrive()?;
        if let Some(listener) = &mut self.listener {
            let partitions = self.slots.iter_mut().map(|(partition, slot)| (*partition, &mut slot.hearing));
            listener.listen(self.transaction.cx, self.subscription.topic, partitions)?;
        }
        for (&partition, slot) in &mut self.slots {
            if let Some(notices) = slot.beginning.is_none().then(|| slot.hearing.due(slot.offset)).flatten() {
                notices.for_each(|(written, notice)| self.handler.tell(&mut slot.task, &notice, written));
                self.transaction.touch();
            }
            let mut intake = if ended { Intake::Ended } else { slot.intake };
            // Its records may have come while this member was busy or stopped, and that is no silence.
            let soon = now() + RECHECK.as_micros() as i64;
            if intake == Intake::CaughtUp && self.handler.deadline(&slot.task).is_some_and(|due| due < soon) {
                if slot.behind.is_none_or(|(asked, _)| asked.elapsed() > RECHECK) {
                    let bounds = self.transaction.cx.log.bounds(self.subscription.topic, partition);
                    slot.behind = Some((Instant::now(), !bounds.is_ok_and(|(_, end)| end <= slot.offset)));
                }
                intake = if matches!(slot.behind, Some((_, true))) { Intake::Reading } else { intake };
            }
            settled &= self.handler.turn(&mut slot.task, intake, &mut self.transaction)?;
            if self.handler.deadline(&slot.task) != slot.deadline {
                self.transaction.touch();
            }
        }
        Ok(settled)
    }

    /// For the partitions that it now holds. No transaction may be open.
    fn begin_redrive(&mut self) -> Result<()> {
        let (Transaction { cx, plan, .. }, held) = (&self.transaction, Vec::from_iter(self.slots.keys().copied()));
        self.redriver = Redriver::open(cx, plan, self.subscription.group, &held)?;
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
            self.load += records.len();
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

    fn commit(&mut self) -> Result<()> {
        if !self.transaction.is_open() {
            return Ok(());
        }
        let (memory, slowest) = (self.transaction.cx.metrics.memory.get() as f32, self.handler.slowest());
        let report = Report { memory, slowest, ..self.meter.report(Instant::now()) };
        for (&partition, slot) in &mut self.slots {
            let saved = self.handler.flush(&mut slot.task, &mut self.transaction)?;
            let position = Position { offset: slot.offset, saved, identity: self.identity.clone(), epoch: slot.epoch };
            if let Some(positions) = self.positions.as_mut().filter(|_| self.transaction.cx.log.keeps_state()) {
                positions.set(&mut self.transaction, &partition.to_string(), &position)?;
            }
            slot.deadline = self.handler.deadline(&slot.task);
            // A stage does not go to sleep over its dead letters.
            let deadline = self.redriver.as_ref().map(|_| 0).or(slot.deadline);
            let watermarks = self.listener.as_ref().map(|_| slot.hearing.offset);
            self.transaction.writer.mark(partition, slot.offset.max(0), Report { deadline, watermarks, ..report });
        }
        self.transaction.commit()?;
        self.load = 0;
        self.slots.values_mut().try_for_each(|slot| self.handler.committed(&mut slot.task, &mut self.transaction))
    }

    fn assign(&mut self, partitions: &[u32]) -> Result<()> {
        self.commit()?;
        let began = Instant::now();
        let (cx, Subscription { group, topic, .. }) = (self.transaction.cx, *self.subscription);
        if !partitions.is_empty() {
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
                Starter { cx, subscription: *self.subscription, positions, count, recall: None, identity, committed };
            for ((partition, stored), mut task) in starts.into_iter().zip(tasks) {
                let beginning = starter.start(partition, stored, &mut self.transaction)?;
                if beginning.anew {
                    self.handler.start_anew(&mut task);
                }
                let offset = beginning.backlog.as_ref().map_or(beginning.offset, |backlog| backlog.from);
                if let (None, Some(letter)) = (&beginning.backlog, &beginning.loss) {
                    self.transaction.dead_letter(letter)?;
                }
                let epoch = beginning.epoch;
                let (beginning, intake) = (Some(beginning).filter(|b| b.backlog.is_some()), Intake::Reading);
                let (deadline, behind, joiner, hearing) = Default::default();
                self.slots.insert(
                    partition,
                    Slot {
                        task,
                        offset,
                        epoch,
                        unchecked: epoch,
                        beginning,
                        intake,
                        deadline,
                        behind,
                        joiner,
                        hearing,
                    },
                );
            }
            self.positions = Some(starter.positions);
            tracing::debug!(group, ?partitions, "restored in {:.2?}", began.elapsed());
            self.transaction.touch();
        }
        let start = |slot: &Slot<_>| slot.beginning.as_ref().map_or(slot.offset, |beginning| beginning.offset);
        let starts: Vec<_> = partitions.iter().map(|partition| (*partition, start(&self.slots[partition]))).collect();
        self.transaction.writer.accept(&starts)?;
        for partition in partitions.iter().filter(|partition| self.slots[partition].beginning.is_some()) {
            self.transaction.writer.pause(*partition)?;
        }
        cx.health.clear(group);
        self.commit()?;
        self.begin_redrive()
    }

    /// The next records of each partition that is still in its history. One whose history has ended goes on in the topic.
    fn recall(&mut self) -> Result<Vec<Fetched>> {
        let mut fetched = Vec::new();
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
