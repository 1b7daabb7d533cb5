//! One segment's open transaction: what it writes, and what is counted and shown once it has committed.

use std::time::Instant;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;
use tailrace_api::Run;
use tailrace_engine::plan::{LARGEST_RECORD, StagePlan};
use tailrace_engine::protect::Key;
use tailrace_engine::{Cause, time};

use super::journal::Marker;
use super::seal::{own_key, seal};
use crate::log::{Message, Meta, Records, Writer};
use crate::{Context, Result, now};

/// The version of the dead letters' format.
const VERSION: u32 = 1;

/// A dead letter.
pub struct Letter {
    pub step: String,
    pub cause: Cause,
    pub reason: String,
    pub origin: serde_json::Value,
    pub record: Option<Vec<u8>>,
}

impl Letter {
    pub fn new(step: &str, cause: Cause, reason: String) -> Self {
        Self { step: step.into(), cause, reason, origin: json!({}), record: None }
    }

    /// Adds a record's bytes and where it came from: a topic, or else a file.
    pub fn about(mut self, topic: Option<&str>, records: &Records, record: usize) -> Self {
        let Meta { offset, file, .. } = &records.meta[record];
        self.origin = match topic {
            Some(topic) => json!({"topic": topic, "partition": records.partition, "offset": offset}),
            None => json!({"line": offset}),
        };
        let text = |bytes: &[u8]| String::from_utf8_lossy(&bytes[..bytes.len().min(LARGEST_RECORD / 16)]).into_owned();
        let header = file.as_ref().and_then(|file| file.header.as_deref()).map(text);
        let more = [
            ("file", file.as_ref().map(|file| file.name.clone())),
            ("header", header),
            ("key", records.key(record).map(text)),
        ];
        for (name, value) in more.into_iter().filter_map(|(name, value)| Some((name, value?))) {
            self.origin[name] = value.into();
        }
        Self { record: records.payload(record).map(Vec::from), ..self }
    }

    /// With a key, all that could show a value is in the one field `sealed`.
    fn to_json(&self, plan: &StagePlan, key: Option<&Key>) -> Vec<u8> {
        let reason: String = self.reason.chars().take(2000).collect();
        let mut letter = json!({
            "version": VERSION, "time": time::show(now()), "pipeline": plan.pipeline, "stage": plan.stage,
            "step": self.step, "cause": self.cause.name(), "reason": reason, "origin": self.origin,
        });
        if let Some(record) = &self.record {
            let kept = &record[..record.len().min(LARGEST_RECORD)];
            match str::from_utf8(kept) {
                Ok(text) => letter["record"] = text.into(),
                Err(_) => letter["record_base64"] = BASE64_STANDARD.encode(kept).into(),
            }
            if kept.len() < record.len() {
                letter["truncated"] = true.into();
            }
        }
        if let Some((key, fields)) = key.zip(letter.as_object_mut()) {
            let names = ["reason", "origin", "record", "record_base64"].into_iter();
            let hidden: serde_json::Value = names.filter_map(|name| Some((name, fields.shift_remove(name)?))).collect();
            letter["sealed"] = key.seal_text(&plan.dead_letters, hidden.to_string().as_bytes()).into();
        }
        letter.to_string().into_bytes()
    }
}

/// A message that is sent later.
pub struct Held {
    pub topic: String,
    pub partition: Option<u32>,
    pub key: Option<Vec<u8>>,
    pub payload: Option<Vec<u8>>,
    pub origin: Option<Meta>,
}

impl Held {
    pub fn of(&Message { topic, partition, key, payload, origin }: &Message) -> Self {
        let (key, payload) = (key.map(Vec::from), payload.map(Vec::from));
        Self { topic: topic.into(), partition, key, payload, origin: origin.cloned() }
    }

    fn message(&self) -> Message<'_> {
        let (key, payload, origin) = (self.key.as_deref(), self.payload.as_deref(), self.origin.as_ref());
        Message { topic: &self.topic, partition: self.partition, key, payload, origin }
    }
}

#[derive(Default)]
struct Pending {
    since: Option<Instant>,
    records_in: usize,
    records_out: usize,
    letters: Vec<(Cause, Vec<u8>)>,
    shown: Vec<(String, Vec<u8>, bool)>,
    held: Vec<Held>,
}

/// Its writer is a plain one for a driver, and a member for a worker.
pub struct Transaction<'a, W: ?Sized> {
    pub cx: &'a Context,
    pub plan: &'a StagePlan,
    pub writer: Box<W>,
    /// Keeps messages back until the commit, so that no transaction is open at the broker while a step waits.
    holds: bool,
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
    fn count(&mut self, records_in: usize, records_out: usize);
    /// Says that there is something to commit.
    fn touch(&mut self);
    /// Commits what was sent. Positions move only if they were sent too.
    fn commit(&mut self) -> Result<()>;
}

impl<'a, W: Writer + ?Sized> Transaction<'a, W> {
    pub fn new(cx: &'a Context, plan: &'a StagePlan, writer: Box<W>, holds: bool) -> Self {
        Self { cx, plan, writer, holds, pending: Pending::default(), marker: None, letters: 0 }
    }

    pub fn is_open(&self) -> bool {
        self.pending.since.is_some()
    }

    pub fn is_due(&self) -> bool {
        self.pending.since.is_some_and(|since| since.elapsed() >= self.plan.commit_interval.0)
    }

    fn pass_on(&mut self, message: &Message) -> Result<()> {
        if !self.holds {
            return self.writer.send(message);
        }
        self.pending.held.push(Held::of(message));
        Ok(())
    }

    fn mark(&mut self, message: &Message) -> Result<()> {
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
                self.mark(&Message {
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
        let sealed = seal(&self.cx.options.keys, self.plan, message)?;
        self.mark(&sealed.as_ref().map_or(*message, Held::message))
    }

    fn dead_letter(&mut self, letter: &Letter) -> Result<()> {
        let (cx, plan) = (self.cx, self.plan);
        // A run that stores nothing shows its dead letters to the one who has its input.
        let key = own_key(&cx.options.keys, plan)?.filter(|_| cx.log.is_durable() || cx.options.lake.is_some());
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

    fn count(&mut self, records_in: usize, records_out: usize) {
        self.touch();
        self.pending.records_in += records_in;
        self.pending.records_out += records_out;
    }

    fn touch(&mut self) {
        self.pending.since.get_or_insert_with(Instant::now);
    }

    fn commit(&mut self) -> Result<()> {
        self.release(None)?;
        let (pending, metrics, StagePlan { pipeline, stage, .. }) =
            (std::mem::take(&mut self.pending), &self.cx.metrics, self.plan);
        let began = Instant::now();
        pending.held.iter().try_for_each(|held| self.writer.send(&held.message()))?;
        self.writer.commit()?;
        metrics.commit_seconds.with_label_values(&[pipeline, stage]).observe(began.elapsed().as_secs_f64());
        metrics.records_in.with_label_values(&[pipeline, stage]).inc_by(pending.records_in as u64);
        metrics.records_out.with_label_values(&[pipeline, stage]).inc_by(pending.records_out as u64);
        for (cause, letter) in &pending.letters {
            metrics.dead_letters.with_label_values(&[pipeline, stage, cause.name()]).inc();
            self.cx.observer.iter().for_each(|observer| observer.dead_letter(letter));
        }
        for (name, row, retract) in &pending.shown {
            self.cx.observer.iter().for_each(|observer| observer.row(pipeline, name, row, *retract));
        }
        Ok(())
    }
}
