//! Writes one message a row: to a dataset, a Kafka sink, or the topic that feeds a sink outside Kafka.

use std::sync::Arc;

use arrow::array::{Array, AsArray, BooleanArray};
use foldhash::HashSet;
use tailrace_api::Format;
use tailrace_engine::plan::{Changes, DELETED, Output, OutputKind};
use tailrace_engine::{Cause, LARGEST_RECORD, Outcome, Rows};
use tailrace_formats::frame::widen;
use tailrace_formats::{Encoder, File, Headers, KeyEncoder, Meta, Records, WireEncoder, row_json};
use tailrace_kafka::Rules;
use tailrace_log::Message;

use super::partition::Task;
use crate::Result;
use crate::commit::transaction::Out;
use crate::context::Context;
use crate::exchange::stamps::Stamper;

/// The bytes that Kafka adds to a batch of one message, at most.
const FRAMING: usize = 128;

pub struct RowWriter<'a> {
    plan: &'a Output,
    /// Whether it gets records before they are decoded.
    raw: bool,
    /// Whether a row without a key of its own keeps that of its message, which may hold a value that is dropped or protected.
    inherits_key: bool,
    /// The last file, without what its rows no longer need.
    file: Option<Arc<File>>,
    rules: Rules,
    wire: Option<WireEncoder>,
}

impl<'a> RowWriter<'a> {
    pub fn new(plan: &'a Output, raw: bool, sealed: bool) -> Self {
        let inherits_key = match plan.kind {
            OutputKind::Dataset => plan.format.is_none(),
            OutputKind::Kafka => !sealed || plan.format.is_none(),
            OutputKind::Delivery => true,
        };
        Self { plan, raw, inherits_key, file: None, rules: Rules::default(), wire: None }
    }

    /// Learns what a sink's topic takes, since one message that the broker refuses fails its whole transaction.
    pub fn prepare(&mut self, cx: &Context) -> Result<()> {
        let Output { topic, format, kind, registry, .. } = self.plan;
        if *kind == OutputKind::Kafka {
            self.rules = cx.log.rules(topic)?;
        }
        if let Some(((registry, schema), format)) = registry.as_ref().zip(*format).filter(|_| self.wire.is_none()) {
            // The subject is the one that Confluent's clients look under. Nobody reads a topic that is not kept.
            let register = |kind: &str| match cx.mode.keeps {
                true => {
                    cx.connectors.registry(cx.host(topic), registry)?.register(&format!("{topic}-value"), kind, schema)
                }
                false => Ok(0),
            };
            self.wire = Some(WireEncoder::new(format, schema, register)?);
        }
        Ok(())
    }

    fn refusal(&self, key: Option<&[u8]>, payload: Option<&[u8]>, headers: &Headers) -> Option<String> {
        let [key_size, size] = [key, payload].map(|part| part.map_or(0, <[u8]>::len));
        let more: usize =
            headers.iter().map(|(name, value)| name.len() + value.as_ref().map_or(0, Vec::len) + 10).sum();
        match self.rules.largest {
            _ if size + more > LARGEST_RECORD => Some("the row is larger than 1 MiB".into()),
            _ if key_size > LARGEST_RECORD => Some("the row's key is larger than 1 MiB".into()),
            _ if key.is_none() && self.rules.needs_key => Some("the topic is compacted, and the row has no key".into()),
            Some(largest) if key_size + size + more + FRAMING > largest => {
                Some(format!("the row does not fit the topic's max.message.bytes of {largest}"))
            }
            _ => None,
        }
    }

    /// Passes the rows on. Of an append-only stream it leaves out those that are refused; of a keyed one they go on,
    /// because their removals will.
    pub fn write(&mut self, rows: &Rows, records: &Records, task: &Task, out: &mut dyn Out) -> Result<Outcome> {
        let mut stamper = Stamper::new(&task.notice(self.plan, out)?, records.partition, self.plan.timed);
        let Output { topic, format, key, kind, changes, headers, .. } = self.plan;
        let mut batch = rows.batch.clone();
        if *kind == OutputKind::Delivery && *changes != Changes::None {
            batch = widen(
                &batch,
                [(DELETED, Arc::new(rows.tags.iter().map(|tag| tag.retract).collect::<BooleanArray>()))],
            )?;
        }
        let mut encoder = format.map(|format| Encoder::new(&batch, format)).transpose()?;
        let mut wire = self.wire.as_ref().map(|wire| wire.of(&batch)).transpose()?;
        let headers = headers.iter().map(|(name, column)| Ok((name, KeyEncoder::new(&batch, &[*column])?)));
        let (mut headers, mut file) = (headers.collect::<Result<Vec<_>>>()?, self.file.take());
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
        let (born, mut bytes) = (out.tally().born, 0);
        for (row, tag) in rows.tags.iter().enumerate().filter(|(row, _)| outdated.as_ref().is_none_or(|all| !all[*row]))
        {
            let record = tag.record.map(|record| record as usize);
            let payload = match &mut encoder {
                Some(_) if tag.retract && *kind != OutputKind::Delivery => None,
                Some(encoder) => {
                    match wire.as_mut().map(|wire| wire(row, &mut value)) {
                        None => encoder.encode(row, &mut value),
                        Some(Ok(())) => {}
                        Some(Err(reason)) => {
                            rejected.push(Cause::Refused.reject(row, reason));
                            continue;
                        }
                    }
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
            let header = |(name, column): &mut (&String, KeyEncoder)| {
                (name.to_string(), column.encode(row, &mut Vec::new()).map(Vec::from))
            };
            let headers: Headers = headers.iter_mut().map(header).collect();
            if let Some(reason) = self.refusal(key, payload, &headers) {
                // Decoding comes next, and makes the dead letter of a record that is too large.
                let reported_later = self.raw && payload.is_some_and(|payload| payload.len() > LARGEST_RECORD);
                rejected.extend((!reported_later).then(|| Cause::Refused.reject(row, reason)));
                continue;
            }
            let partition = (!by_key || key.is_none()).then_some(records.partition);
            let origin = match kind {
                OutputKind::Dataset => {
                    let meta = record.map(|record| &records.meta[record]);
                    let origin = meta.map(|meta| self.origin(meta, &mut file)).unwrap_or_default();
                    Some(Meta { stamp: stamper.stamp(tag, meta), ..origin })
                }
                // So the sink knows how long the row has been under way.
                OutputKind::Delivery => born.map(|born| Meta { sequence: Some(born), ..Meta::default() }),
                OutputKind::Kafka => {
                    (!headers.is_empty()).then(|| Meta { headers: Some(Arc::new(headers)), ..Meta::default() })
                }
            };
            bytes += key.map_or(0, <[u8]>::len) + payload.map_or(0, <[u8]>::len);
            out.send(&Message { topic, partition, key, payload, origin: origin.as_ref() })?;
        }
        out.tally().bytes_out += bytes;
        self.file = file;
        let mut refused =
            rejected.iter().filter(|_| *changes == Changes::None).map(|rejection| rejection.row).peekable();
        let kept: Vec<u32> = (0..rows.len() as u32).filter(|row| refused.next_if_eq(row).is_none()).collect();
        Ok(Outcome { rows: rows.clone().keep(&kept)?, rejected })
    }

    fn origin(&self, meta: &Meta, last: &mut Option<Arc<File>>) -> Meta {
        let file = meta.file.as_ref().map(|file| match self.raw {
            true => file.clone(),
            false => File::shared(last, &file.name, None, file.style.as_deref().filter(|_| self.plan.format.is_none())),
        });
        Meta { offset: meta.offset, timestamp: meta.timestamp, sequence: meta.sequence, file, ..Meta::default() }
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
