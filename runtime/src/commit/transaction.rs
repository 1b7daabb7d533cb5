//! One segment's open transaction: what it writes, and what is counted and shown once it has committed.

use std::time::Instant;

use tailrace_api::Run;
use tailrace_engine::Cause;
use tailrace_engine::plan::StagePlan;
use tailrace_formats::Meta;
use tailrace_log::{Message, Writer, now};

use super::held::Held;
use super::journal::Marker;
use super::letter::Letter;
use super::seal::{own_key, seal};
use crate::Result;
use crate::context::Context;
use crate::metrics::Tally;

/// A member keeps a copy of its transaction, so one of so many bytes is due.
const LARGE: usize = 32 << 20;

#[derive(Default)]
struct Pending {
    since: Option<Instant>,
    tally: Tally,
    letters: Vec<(Cause, Vec<u8>)>,
    shown: Vec<(String, Vec<u8>, bool)>,
    held: Vec<Held>,
    bytes: usize,
}

/// All that one segment has done since its last commit.
///
/// Its rows, dead letters, changelog entries and positions become visible together or not at all. Metrics and observers
/// learn of them only afterwards. Its writer is a plain one for a driver, and a member for a worker.
pub struct Transaction<'a, W: ?Sized> {
    pub cx: &'a Context,
    pub plan: &'a StagePlan,
    pub writer: Box<W>,
    /// Keeps messages back until the commit, so that no transaction is open at the broker while a step waits.
    holds: bool,
    /// Whether its commits are the last that a record meets in its stage.
    is_last: bool,
    pending: Pending,
    /// Of the run at hand.
    pub marker: Option<Marker>,
    /// The dead letters of this and all earlier transactions.
    pub letters: usize,
}

/// What steps and sinks can do with a transaction.
pub trait Out {
    fn partitions(&mut self, topic: &str) -> Result<u32>;
    fn send(&mut self, message: &Message) -> Result<()>;
    fn dead_letter(&mut self, letter: &Letter) -> Result<()>;
    fn show(&mut self, name: &str, row: &[u8], retract: bool);
    fn tally(&mut self) -> &mut Tally;
    /// Says that there is something to commit.
    fn touch(&mut self);
    /// Commits what was sent. Positions move only if they were sent too.
    fn commit(&mut self) -> Result<()>;
}

impl<'a, W: Writer + ?Sized> Transaction<'a, W> {
    pub fn new(cx: &'a Context, plan: &'a StagePlan, group: &str, writer: Box<W>, holds: bool) -> Self {
        let is_last = plan.groups().last() == Some(group);
        Self { cx, plan, writer, holds, is_last, pending: Pending::default(), marker: None, letters: 0 }
    }

    pub fn is_open(&self) -> bool {
        self.pending.since.is_some()
    }

    pub fn is_due(&self) -> bool {
        self.pending.bytes > LARGE
            || self.pending.since.is_some_and(|since| since.elapsed() >= self.plan.commit_interval.0)
    }

    fn pass_on(&mut self, message: &Message) -> Result<()> {
        if !self.holds {
            return self.writer.send(message);
        }
        self.pending.held.push(Held::of(message));
        Ok(())
    }

    fn send_in_run(&mut self, message: &Message) -> Result<()> {
        match self.marker.as_mut().and_then(|marker| marker.exchange(message)) {
            Some(before) => before.map_or(Ok(()), |before| self.pass_on(&before.message())),
            None => self.pass_on(message),
        }
    }

    fn release(&mut self, run: Option<(&Run, bool)>) -> Result<()> {
        let released = self.marker.as_mut().map(|marker| marker.release(self.plan, run)).unwrap_or_default();
        released.iter().try_for_each(|held| self.pass_on(&held.message()))
    }

    /// `whole` says that the run's rows are all that its keyed datasets should hold.
    pub fn end_run(&mut self, run: &Run, whole: bool) -> Result<()> {
        let stale = self.marker.as_mut().filter(|_| whole).map(|marker| std::mem::take(&mut marker.stale));
        let origin = Meta { sequence: Some(now()), ..Meta::default() };
        for (topic, keys) in stale.iter().flatten() {
            for key in keys {
                self.send_in_run(&Message {
                    topic,
                    partition: Some(0),
                    key: Some(key),
                    payload: None,
                    origin: Some(&origin),
                })?;
            }
        }
        self.release(Some((run, whole))).map(|()| self.marker = None)
    }
}

impl<W: Writer + ?Sized> Out for Transaction<'_, W> {
    fn partitions(&mut self, topic: &str) -> Result<u32> {
        self.writer.partitions(topic)
    }

    fn send(&mut self, message: &Message) -> Result<()> {
        self.touch();
        self.pending.bytes += message.payload.map_or(0, <[u8]>::len) + size_of::<Held>();
        let sealed = seal(&self.cx.options.keys, self.plan, message)?;
        self.send_in_run(&sealed.as_ref().map_or(*message, Held::message))
    }

    fn dead_letter(&mut self, letter: &Letter) -> Result<()> {
        let (cx, plan) = (self.cx, self.plan);
        // A run that stores nothing shows its dead letters to the one who has its input.
        let key = own_key(&cx.options.keys, plan)?.filter(|_| cx.mode.keeps || cx.options.lake.is_some());
        let json = letter.to_json(plan, key);
        self.send(&Message::new(&plan.dead_letters, 0, &json))?;
        self.letters += 1;
        self.pending.letters.push((letter.cause, if self.cx.observer.is_some() { json } else { Vec::new() }));
        Ok(())
    }

    fn show(&mut self, name: &str, row: &[u8], retract: bool) {
        self.touch();
        self.pending.shown.push((name.into(), row.into(), retract));
    }

    fn tally(&mut self) -> &mut Tally {
        self.touch();
        &mut self.pending.tally
    }

    fn touch(&mut self) {
        self.pending.since.get_or_insert_with(Instant::now);
    }

    fn commit(&mut self) -> Result<()> {
        self.release(None)?;
        let (pending, metrics) = (std::mem::take(&mut self.pending), &self.cx.metrics);
        let began = Instant::now();
        pending.held.iter().try_for_each(|held| self.writer.send(&held.message()))?;
        self.writer.commit()?;
        let latency =
            pending.tally.born.filter(|_| self.is_last).map(|born| now().saturating_sub(born).max(0) as f64 / 1e6);
        metrics.time_commit(self.plan, began.elapsed().as_secs_f64(), latency);
        metrics.count(self.plan, &pending.tally);
        self.cx.health.count(pending.tally.records_in);
        for (cause, letter) in &pending.letters {
            metrics.count_letters(self.plan, *cause, 1);
            self.cx.observer.iter().for_each(|observer| observer.dead_letter(letter));
        }
        for (name, row, retract) in &pending.shown {
            self.cx.observer.iter().for_each(|observer| observer.row(&self.plan.pipeline, name, row, *retract));
        }
        Ok(())
    }
}
