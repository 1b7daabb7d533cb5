//! Writes one message a row: to a dataset, a Kafka sink, or the topic that feeds a sink outside Kafka.

use std::sync::Arc;

use arrow::array::{Array, AsArray, BooleanArray};
use foldhash::HashSet;
use tailrace_engine::plan::{Changes, DELETED, LARGEST_RECORD, Output, OutputKind};
use tailrace_engine::{Cause, Outcome, Rows};

use super::transaction::Out;
use crate::Result;
use crate::format::{Encoder, KeyEncoder, frame::widen};
use crate::log::{File, Message, Meta, Records};

pub struct RowWriter<'a> {
    plan: &'a Output,
    /// Whether it gets records before they are decoded.
    raw: bool,
    /// The last file, without its CSV header.
    file: Option<Arc<File>>,
}

impl<'a> RowWriter<'a> {
    pub fn new(plan: &'a Output, raw: bool) -> Self {
        Self { plan, raw, file: None }
    }

    /// Passes the rows on, except for any that is too large.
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
                    Some(&value[..])
                }
                None => {
                    Some(batch.column(0).as_binary::<i32>()).filter(|all| all.is_valid(row)).map(|all| all.value(row))
                }
            };
            let key = match &mut keys {
                Some(keys) => keys.encode(row, &mut key),
                None => record.and_then(|record| records.key(record)),
            };
            if payload.is_some_and(|payload| payload.len() > LARGEST_RECORD) {
                // Decoding comes next, and makes the dead letter of a record that is too large.
                rejected.extend((!self.raw).then(|| Cause::Refused.reject(row, "the row is larger than 1 MiB")));
                continue;
            }
            let partition = (!by_key || key.is_none()).then_some(records.partition);
            let origin =
                record.filter(|_| *kind == OutputKind::Dataset).map(|record| self.origin(&records.meta[record]));
            out.send(&Message { topic, partition, key, payload, origin: origin.as_ref() })?;
        }
        let mut refused = rejected.iter().map(|rejection| rejection.row).peekable();
        let kept: Vec<u32> = (0..rows.len() as u32).filter(|row| refused.next_if_eq(row).is_none()).collect();
        Ok(Outcome { rows: rows.clone().keep(&kept)?, rejected })
    }

    fn origin(&mut self, meta: &Meta) -> Meta {
        let Some(file) = meta.file.as_ref().filter(|file| file.header.is_some() && !self.raw) else {
            return meta.clone();
        };
        if self.file.as_ref().is_none_or(|last| last.name != file.name) {
            self.file = Some(Arc::new(File { name: file.name.clone(), header: None }));
        }
        Meta { file: self.file.clone(), ..meta.clone() }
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
