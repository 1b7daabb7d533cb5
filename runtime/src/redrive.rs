//! Takes dead letters through their stage again. The owner of each partition reads them from its own position, which
//! it commits with their effects, so each goes through once.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tailrace_engine::plan::{Input, StagePlan};
use tailrace_formats::{File, Meta, Records, RecordsBuilder};
use tailrace_kafka::Bytes;
use tailrace_log::Reader;

use crate::commit::letter::{self, VERSION};
use crate::commit::positions::Positions;
use crate::commit::ticket::Ticket;
use crate::commit::transaction::Out;
use crate::context::Context;
use crate::{Error, Result};

#[derive(Default, Deserialize)]
#[serde(default)]
struct Origin {
    topic: Option<String>,
    #[serde(alias = "line")]
    offset: i64,
    file: Option<String>,
    header: Option<String>,
}

#[derive(Deserialize)]
struct Stored {
    origin: Origin,
    record: Option<String>,
    record_base64: Option<Bytes>,
    redrive: Option<Ticket>,
}

/// A letter's ticket, record and origin.
type Opened = (Ticket, Option<Vec<u8>>, Meta);

/// Records that go through again together.
pub struct Again {
    pub owner: u32,
    pub written: Vec<String>,
    pub records: Records,
}

/// Where a partition's owner stands among the dead letters. `end` is fixed when a request is first seen, so that a
/// record which fails again is left to the next one.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Cursor {
    until: i64,
    next: i64,
    end: i64,
}

pub struct Redriver<'a> {
    cx: &'a Context,
    plan: &'a StagePlan,
    group: &'a str,
    positions: Positions,
    cursors: BTreeMap<u32, Cursor>,
    reader: Box<dyn Reader>,
    /// What it has read and not yet looked at.
    unread: Records,
    /// The letters that have gone through, and those that cannot.
    counts: (usize, usize),
}

impl<'a> Redriver<'a> {
    /// Gives none if nothing is left to do for these partitions. No transaction of the caller's may be open.
    pub fn open(cx: &'a Context, plan: &'a StagePlan, group: &'a str, partitions: &[u32]) -> Result<Option<Self>> {
        let Some(request) = plan.redrive.filter(|_| cx.mode.keeps && !partitions.is_empty()) else {
            return Ok(None);
        };
        let (positions, topic) =
            (Positions::load(cx, &plan.positions, format!("redrive/{group} "))?, &plan.dead_letters);
        let first = request.since.map_or(Ok(0), |since| cx.log.offset_at(topic, 0, since))?;
        let (end, mut cursors) = (cx.log.offset_at(topic, 0, request.until + 1)?, BTreeMap::new());
        for &partition in partitions {
            let mut cursor: Cursor = positions.get(&partition.to_string())?.unwrap_or_default();
            if cursor.until != request.until {
                cursor = Cursor { until: request.until, next: cursor.next.max(first), end };
                cursors.insert(partition, cursor);
            }
            cursors.extend((cursor.next < cursor.end).then_some((partition, cursor)));
        }
        let Some(start) = cursors.values().map(|cursor| cursor.next).min() else { return Ok(None) };
        let reader = cx.log.follow(group, topic, &[(0, start)])?;
        Ok(Some(Self { cx, plan, group, positions, cursors, reader, unread: Records::none(0), counts: (0, 0) }))
    }

    /// Gives up to `most` records to `redo`, and writes the positions behind them. Tells whether any are left.
    pub fn step(
        &mut self,
        most: usize,
        out: &mut dyn Out,
        mut redo: impl FnMut(Again, &mut dyn Out) -> Result<()>,
    ) -> Result<bool> {
        if self.unread.is_empty() {
            self.unread = self.reader.poll(Duration::from_millis(20))?.pop().unwrap_or_else(|| Records::none(0));
        }
        let (letters, mut batches) = (self.unread.clone(), BTreeMap::<_, RecordsBuilder>::new());
        let (mut seen, mut taken) = (0, 0);
        while seen < letters.len() && taken < most {
            let offset = letters.meta[seen].offset;
            if let Some((ticket, payload, meta)) = self.read(letters.payload(seen).unwrap_or_default(), offset)? {
                let batch = batches.entry((ticket.owner, ticket.partition, ticket.written)).or_default();
                batch.push(ticket.key.as_ref().map(|key| &key.0[..]), payload.as_deref(), meta);
                taken += 1;
            }
            self.cursors.values_mut().for_each(|cursor| cursor.next = cursor.next.max(cursor.end.min(offset + 1)));
            seen += 1;
        }
        self.unread = letters.slice(seen, letters.len() - seen);
        for ((owner, partition, written), records) in batches {
            // They are not read from the source a second time, and their age is no latency.
            let (before, count) = (*out.tally(), records.len());
            redo(Again { owner, written, records: records.finish(partition) }, out)?;
            let tally = out.tally();
            (tally.records_in, tally.bytes_in, tally.born) = (before.records_in, before.bytes_in, before.born);
            tally.redriven += count;
            self.counts.0 += count;
        }
        for (partition, cursor) in &mut self.cursors {
            if self.unread.is_empty() && self.reader.caught_up() {
                cursor.next = cursor.next.max(cursor.end);
            }
            self.positions.set(out, &partition.to_string(), cursor)?;
        }
        let unfinished = self.cursors.values().any(|cursor| cursor.next < cursor.end);
        if let (false, (redriven, left)) = (unfinished, self.counts) {
            (redriven > 0).then(|| tracing::info!("{redriven} dead letters have gone through again"));
            (left > 0).then(|| {
                tracing::warn!("{left} dead letters cannot go through again; spec.replay computes their rows")
            });
        }
        Ok(unfinished)
    }

    /// Gives a letter's record, if it is this reader's to take.
    fn read(&mut self, letter: &[u8], offset: i64) -> Result<Option<Opened>> {
        let is_due =
            |owner: u32| self.cursors.get(&owner).is_some_and(|cursor| (cursor.next..cursor.end).contains(&offset));
        let mut letter: Value = serde_json::from_slice(letter).unwrap_or_default();
        if letter["stage"] != *self.plan.stage {
            return Ok(None);
        }
        if letter["version"] != VERSION {
            let found = &letter["version"];
            return Err(Error::Fatal(format!("a dead letter has version {found}, and this release reads {VERSION}")));
        }
        // The key of one that is sealed may be gone.
        let stored =
            letter::open(&mut letter, &self.cx.options.keys).ok().and_then(|()| serde_json::from_value(letter).ok());
        let Some(Stored { origin, record, record_base64, redrive: Some(mut ticket) }) = stored else {
            // One reader of the stage speaks for those that are nobody's.
            self.counts.1 += usize::from(is_due(0) && self.group == self.plan.segments[0].group);
            return Ok(None);
        };
        if ticket.group != self.group || !is_due(ticket.owner) {
            return Ok(None);
        }
        // An internal topic gets another name when its rows get other columns, and the source may have become keyed.
        let internal = match self.plan.segments.iter().find(|segment| segment.group == self.group) {
            Some(segment) => segment.input.topic().filter(|_| matches!(segment.input, Input::Link { .. })),
            None => self.plan.delivery.as_ref().map(|delivery| delivery.topic.as_str()),
        };
        let fits = internal.map_or(ticket.frame.is_none(), |topic| origin.topic.as_deref() == Some(topic));
        if !fits || self.plan.keyed_source {
            self.counts.1 += 1;
            return Ok(None);
        }
        let payload = ticket.frame.take().or(record_base64).map(|bytes| bytes.0).or(record.map(String::into_bytes));
        let (header, style) = (origin.header.map(String::into_bytes), ticket.style.take());
        let file = origin.file.map(|name| Arc::new(File { name, header, style }));
        let (timestamp, sequence, headers) = (ticket.timestamp, ticket.sequence, ticket.headers.take());
        let meta = Meta {
            offset: origin.offset,
            timestamp,
            sequence,
            file,
            headers,
            stamp: ticket.stamp.take(),
            ..Meta::default()
        };
        Ok(Some((ticket, payload, meta)))
    }
}
