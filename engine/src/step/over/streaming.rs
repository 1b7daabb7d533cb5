//! `over` in the order of event time: a row leaves once the watermark has passed it, and only as much history is kept
//! as the functions look back.

use std::sync::Arc;

use foldhash::HashMap;

use super::setup::Setup;
use crate::state::{Emit, Key, Operator, Timers};
use crate::step::late::Reach;
use crate::{Outcome, Result, Rows, Tag};

struct Series {
    key: Key,
    /// In order. Those before the watermark have left and are history.
    rows: Vec<(Box<[u8]>, i64)>,
    armed: Option<i64>,
}

pub struct Streaming {
    setup: Arc<Setup>,
    keys: HashMap<Key, Series>,
    timers: Timers,
    held: usize,
}

impl Series {
    fn before(&self, watermark: i64) -> usize {
        self.rows.partition_point(|(_, time)| *time < watermark)
    }

    /// When its next row leaves, or else when it is forgotten.
    fn due(&self, watermark: i64, idle_for: Option<i64>) -> Option<i64> {
        let waiting = self.rows.get(self.before(watermark)).map(|(_, time)| time + 1);
        waiting.or(self.rows.last().zip(idle_for).map(|((_, time), silence)| time + silence))
    }
}

impl Streaming {
    pub(super) fn new(setup: Arc<Setup>) -> Self {
        Self { setup, keys: HashMap::default(), timers: Timers::default(), held: 0 }
    }

    fn hold(&mut self, key: &[u8], row: &[u8], time: i64, watermark: i64) {
        let key: Key = self.keys.get(key).map_or_else(|| key.into(), |series| series.key.clone());
        let series = self.keys.entry(key.clone()).or_insert_with(|| Series { key, rows: Vec::new(), armed: None });
        let position = series.rows.partition_point(|(other, at)| (*at, &**other) <= (time, row));
        series.rows.insert(position, (row.into(), time));
        self.held += 1;
        if let Some(due) = series.due(watermark, self.setup.idle_for) {
            self.timers.set(&series.key, &mut series.armed, due);
        }
    }

    fn results(&self, woken: &[Key], from: i64, to: i64) -> Result<Rows> {
        let (mut rows, mut lengths, mut fresh) = (Vec::new(), Vec::new(), Vec::new());
        let unbroken = |(_, a): &(_, i64), (_, b): &(_, i64)| self.setup.idle_for.is_none_or(|silence| b - a < silence);
        for series in woken.iter().filter_map(|key| self.keys.get(key)) {
            let runs = series.rows[..series.before(to)].chunk_by(unbroken);
            for run in runs.filter(|run| run.last().is_some_and(|(_, time)| *time >= from)) {
                lengths.push(run.len());
                for (row, time) in run {
                    fresh.extend((*time >= from).then_some(rows.len() as u32));
                    rows.push((&**row, Tag::at(*time)));
                }
            }
        }
        if rows.is_empty() { Ok(Rows::none()) } else { self.setup.evaluate(&rows, &lengths)?.keep(&fresh) }
    }

    fn forget(&mut self, key: &Key, watermark: i64) {
        let (history, idle_for) = (self.setup.functions.history(), self.setup.idle_for);
        let Some(series) = self.keys.get_mut(key) else { return };
        let done = series.before(watermark);
        let silent = |(_, time): &(_, i64)| idle_for.is_some_and(|silence| time + silence <= watermark);
        let unneeded = match series.rows[..done].last().is_some_and(silent) {
            true => done,
            false => done.saturating_sub(history.rows).min(series.before(watermark.saturating_sub(history.span))),
        };
        self.held -= series.rows.drain(..unneeded).len();
        if let Some(due) = series.due(watermark, idle_for) {
            self.timers.set(key, &mut series.armed, due);
        } else if series.rows.is_empty() {
            self.keys.remove(key);
        }
    }
}

impl Operator for Streaming {
    fn push(&mut self, _: u8, rows: &Rows, watermark: i64) -> Result<Outcome> {
        let (keys, encoded) = self.setup.encode(rows)?;
        let mut rejected = Vec::new();
        for (row, tag) in rows.tags.iter().enumerate() {
            match Reach::Span(0).judge(row, tag.time, watermark.max(tag.watermark)) {
                Some((rejection, _)) => rejected.push(rejection),
                None => self.hold(keys.get(row), encoded.get(row), tag.time, watermark),
            }
        }
        Ok(Outcome { rows: Rows::none(), rejected })
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn advance(&mut self, from: i64, to: i64) -> Result<Rows> {
        let mut woken = Vec::new();
        while let Some((due, key)) = self.timers.pop(to) {
            if self.keys.get_mut(&key).is_some_and(|series| series.armed.take_if(|armed| *armed == due).is_some()) {
                woken.push(key);
            }
        }
        let results = self.results(&woken, from, to)?;
        woken.iter().for_each(|key| self.forget(key, to));
        Ok(results)
    }

    fn snapshot(&self, emit: &mut Emit) -> Result<()> {
        let rows = self.keys.values().flat_map(|series| &series.rows);
        self.setup.store(rows.map(|(row, time)| (&**row, *time)), emit)
    }

    fn load(&mut self, _: u8, rows: &Rows, watermark: i64) -> Result<()> {
        let (keys, encoded) = self.setup.encode(rows)?;
        for (row, tag) in rows.tags.iter().enumerate() {
            self.hold(keys.get(row), encoded.get(row), tag.time, watermark);
        }
        Ok(())
    }

    fn entries(&self) -> usize {
        self.held
    }
}
