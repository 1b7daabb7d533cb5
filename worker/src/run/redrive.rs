//! Takes dead letters through their stage again. The owner of each partition reads them from its own position, which
//! it commits with their effects, so each goes through once.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tailrace_engine::plan::{Input, StagePlan};
use tailrace_kafka::Bytes;

use super::letter::{self, VERSION};
use super::positions::Positions;
use super::transaction::Out;
use crate::log::{File, Headers, Meta, Reader, Records, RecordsBuilder};
use crate::{Context, Error, Result};

/// What it takes, beside a dead letter's record and origin, to process the record again.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Ticket {
    group: String,
    /// The partition whose owner has the record. A driver has only 0, whichever it writes to.
    owner: u32,
    partition: u32,
    timestamp: i64,
    /// The topics that have the record's row already.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub written: Vec<String>,
    /// Behind another stage: the row as a message of that stage's topic.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sequence: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    style: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    headers: Option<Arc<Headers>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    stamp: Option<Arc<str>>,
}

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
struct Mark {
    until: i64,
    next: i64,
    end: i64,
}

pub struct Redriver<'a> {
    cx: &'a Context,
    plan: &'a StagePlan,
    group: &'a str,
    positions: Positions,
    marks: BTreeMap<u32, Mark>,
    reader: Box<dyn Reader>,
    /// What it has read and not yet looked at.
    unread: Records,
    /// The letters that have gone through, and those that cannot.
    counts: (usize, usize),
}

impl Ticket {
    pub fn new(group: &str, owner: u32, records: &Records, record: usize) -> Option<Self> {
        let Meta { timestamp, sequence, file, headers, stamp, .. } = records.meta[record].clone();
        let (key, style) = (records.key(record).map(|key| Bytes(key.into())), file.and_then(|file| file.style.clone()));
        let (group, partition) = (group.into(), records.partition);
        let ticket =
            Self { group, owner, partition, timestamp, key, sequence, style, headers, stamp, ..Self::default() };
        // It must fit into a message beside the largest record.
        let headers = ticket.headers.iter().flat_map(|all| all.iter());
        let size: usize = headers.map(|(name, value)| name.len() + value.as_ref().map_or(0, Vec::len) + 2).sum();
        (size + records.key(record).map_or(0, <[u8]>::len) < 1 << 16).then_some(ticket)
    }
}

impl<'a> Redriver<'a> {
    /// Gives none if nothing is left to do for these partitions. No transaction of the caller's may be open.
    pub fn open(cx: &'a Context, plan: &'a StagePlan, group: &'a str, partitions: &[u32]) -> Result<Option<Self>> {
        let Some(request) = plan.redrive.filter(|_| cx.log.is_durable() && !partitions.is_empty()) else {
            return Ok(None);
        };
        let (positions, topic) =
            (Positions::load(cx, &plan.positions, format!("redrive/{group} "))?, &plan.dead_letters);
        let first = request.since.map_or(Ok(0), |since| cx.log.offset_at(topic, 0, since))?;
        let (end, mut marks) = (cx.log.offset_at(topic, 0, request.until + 1)?, BTreeMap::new());
        for &partition in partitions {
            let mut mark: Mark = positions.get(&partition.to_string())?.unwrap_or_default();
            if mark.until != request.until {
                mark = Mark { until: request.until, next: mark.next.max(first), end };
                marks.insert(partition, mark);
            }
            marks.extend((mark.next < mark.end).then_some((partition, mark)));
        }
        let Some(start) = marks.values().map(|mark| mark.next).min() else { return Ok(None) };
        let reader = cx.log.follow(group, topic, &[(0, start)])?;
        Ok(Some(Self { cx, plan, group, positions, marks, reader, unread: Records::none(0), counts: (0, 0) }))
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
            self.marks.values_mut().for_each(|mark| mark.next = mark.next.max(mark.end.min(offset + 1)));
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
        for (partition, mark) in &mut self.marks {
            mark.next =
                if self.unread.is_empty() && self.reader.caught_up() { mark.next.max(mark.end) } else { mark.next };
            self.positions.set(out, &partition.to_string(), mark)?;
        }
        let unfinished = self.marks.values().any(|mark| mark.next < mark.end);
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
        let is_due = |owner: u32| self.marks.get(&owner).is_some_and(|mark| (mark.next..mark.end).contains(&offset));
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
