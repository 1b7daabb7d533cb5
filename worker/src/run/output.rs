//! Writes one message a row: to a dataset, a Kafka sink, or the topic that feeds a sink outside Kafka.

use std::sync::Arc;

use arrow::array::{Array, AsArray, BooleanArray};
use foldhash::HashSet;
use tailrace_api::Format;
use tailrace_engine::plan::{Changes, DELETED, LARGEST_RECORD, Output, OutputKind};
use tailrace_engine::{Cause, Outcome, Rows};
use tailrace_kafka::Rules;

use super::transaction::Out;
use crate::Result;
use crate::format::{Encoder, KeyEncoder, frame::widen, row_json};
use crate::log::{File, Log, Message, Meta, Records};

/// The bytes that Kafka adds to a batch of one message, at most.
const FRAMING: usize = 128;

pub struct RowWriter<'a> {
    plan: &'a Output,
    /// Whether it gets records before they are decoded.
    raw: bool,
    /// Whether a row without a key of its own keeps that of its message, which may hold a protected value.
    inherits_key: bool,
    /// The last file, without its CSV header.
    file: Option<Arc<File>>,
    rules: Rules,
}

impl<'a> RowWriter<'a> {
    pub fn new(plan: &'a Output, raw: bool, sealed: bool) -> Self {
        let inherits_key = !sealed || plan.format.is_none() || plan.kind == OutputKind::Delivery;
        Self { plan, raw, inherits_key, file: None, rules: Rules::default() }
    }

    /// Learns what a sink's topic takes, since one message that the broker refuses fails its whole transaction.
    pub fn prepare(&mut self, log: &dyn Log) -> Result<()> {
        if self.plan.kind == OutputKind::Kafka {
            self.rules = log.rules(&self.plan.topic)?;
        }
        Ok(())
    }

    fn refusal(&self, key: Option<&[u8]>, payload: Option<&[u8]>) -> Option<String> {
        let [key_size, size] = [key, payload].map(|part| part.map_or(0, <[u8]>::len));
        match self.rules.largest {
            _ if size > LARGEST_RECORD => Some("the row is larger than 1 MiB".into()),
            _ if key_size > LARGEST_RECORD => Some("the row's key is larger than 1 MiB".into()),
            _ if key.is_none() && self.rules.needs_key => Some("the topic is compacted, and the row has no key".into()),
            Some(largest) if key_size + size + FRAMING > largest => {
                Some(format!("the row does not fit the topic's max.message.bytes of {largest}"))
            }
            _ => None,
        }
    }

    /// Passes the rows on. Of an append-only stream it leaves out those that are refused; of a keyed one they go on,
    /// because their removals will.
    pub fn write(&mut self, rows: &Rows, records: &Records, out: &mut dyn Out) -> Result<Outcome> {
        let Output { topic, format, key, kind, changes } = self.plan;
        let mut batch = rows.batch.clone();
        if *kind == OutputKind::Delivery && *changes != Changes::None {
            batch = widen(
                &batch,
                [(DELETED, Arc::new(rows.tags.iter().map(|tag| tag.retract).collect::<BooleanArray>()))],
            )?;
        }
        let mut encoder = format.map(|format| Encoder::new(&batch, format)).transpose()?;
        let mut keys =
            (!key.is_empty() || *changes == Changes::ByKey).then(|| KeyEncoder::new(&batch, key)).transpose()?;
        // A deletion must reach the sink although its row is too large, so then it holds only the key.
        let bare = (*kind == OutputKind::Delivery && *changes == Changes::ByKey)
            .then(|| batch.project(&[&key[..], &[batch.num_columns() - 1]].concat()))
            .transpose()?;
        let outdated = keys.as_mut().filter(|_| *changes == Changes::ByKey).map(|keys| outdated(keys, rows.len()));
        // Rows that replace each other only in a database must reach it in order, and so through one partition.
        let by_key = *kind == OutputKind::Kafka
            || (*kind == OutputKind::Delivery && *changes == Changes::None && !key.is_empty());
        let (mut value, mut key, mut rejected) = (Vec::new(), Vec::new(), Vec::new());
        for (row, tag) in rows.tags.iter().enumerate().filter(|(row, _)| outdated.as_ref().is_none_or(|all| !all[*row]))
        {
            let record = tag.record.map(|record| record as usize);
            let payload = match &mut encoder {
                Some(_) if tag.retract && *kind != OutputKind::Delivery => None,
                Some(encoder) => {
                    encoder.encode(row, &mut value);
                    if let Some(bare) = bare.as_ref().filter(|_| tag.retract && value.len() > LARGEST_RECORD)
                        && *format == Some(Format::Json)
                    {
                        value = row_json(bare, row)?;
                    }
                    Some(&value[..])
                }
                None => {
                    Some(batch.column(0).as_binary::<i32>()).filter(|all| all.is_valid(row)).map(|all| all.value(row))
                }
            };
            let key = match &mut keys {
                Some(keys) => keys.encode(row, &mut key),
                None => record.filter(|_| self.inherits_key).and_then(|record| records.key(record)),
            };
            if let Some(reason) = self.refusal(key, payload) {
                // Decoding comes next, and makes the dead letter of a record that is too large.
                let reported_later = self.raw && payload.is_some_and(|payload| payload.len() > LARGEST_RECORD);
                rejected.extend((!reported_later).then(|| Cause::Refused.reject(row, reason)));
                continue;
            }
            let partition = (!by_key || key.is_none()).then_some(records.partition);
            let origin =
                record.filter(|_| *kind == OutputKind::Dataset).map(|record| self.origin(&records.meta[record]));
            out.send(&Message { topic, partition, key, payload, origin: origin.as_ref() })?;
        }
        let mut refused =
            rejected.iter().filter(|_| *changes == Changes::None).map(|rejection| rejection.row).peekable();
        let kept: Vec<u32> = (0..rows.len() as u32).filter(|row| refused.next_if_eq(row).is_none()).collect();
        Ok(Outcome { rows: rows.clone().keep(&kept)?, rejected })
    }

    fn origin(&mut self, meta: &Meta) -> Meta {
        let Some(file) = meta.file.as_ref().filter(|file| file.header.is_some() && !self.raw) else {
            return Meta { run: None, ..meta.clone() };
        };
        if self.file.as_ref().is_none_or(|last| last.name != file.name) {
            self.file = Some(Arc::new(File { name: file.name.clone(), header: None }));
        }
        Meta { file: self.file.clone(), run: None, ..meta.clone() }
    }
}

/// For each row, whether a later one has its key.
fn outdated(keys: &mut KeyEncoder, rows: usize) -> Vec<bool> {
    let (mut seen, mut buffer) = (HashSet::default(), Vec::new());
    let mut outdated: Vec<bool> =
        (0..rows).rev().map(|row| !seen.insert(keys.encode(row, &mut buffer).map(Vec::from))).collect();
    outdated.reverse();
    outdated
}
