//! Collects the messages of one poll.

use std::collections::BTreeMap;

use rdkafka::Message as _;
use rdkafka::message::{BorrowedHeaders, BorrowedMessage};
use tailrace_formats::{Meta, RecordsBuilder, Room};

use super::headers;

/// A poll ends when it has this many bytes.
pub(super) const BATCH_BYTES: usize = 4 << 20;

/// The messages of one poll, by partition.
#[derive(Default)]
pub(super) struct Batch {
    pub(super) partitions: BTreeMap<u32, RecordsBuilder>,
    pub(super) records: usize,
    pub(super) bytes: usize,
    /// Messages in a row mostly come from one file and run.
    pub(super) before: Meta,
    /// For the first partition that has records. Under load, a poll seldom has another.
    pub(super) room: Room,
}

impl Batch {
    pub(super) fn room(&self) -> Room {
        self.partitions.values().max_by_key(|records| records.len()).map(RecordsBuilder::room).unwrap_or_default()
    }

    pub(super) fn push(&mut self, message: &BorrowedMessage) {
        let meta = (message.offset(), message.timestamp().to_millis(), message.headers());
        self.add(message.partition() as u32, message.key(), message.payload(), meta);
    }

    pub(super) fn add(
        &mut self,
        partition: u32,
        key: Option<&[u8]>,
        payload: Option<&[u8]>,
        (offset, timestamp, found): (i64, Option<i64>, Option<&BorrowedHeaders>),
    ) {
        let mut meta = Meta { offset, timestamp: timestamp.unwrap_or(0), ..Meta::default() };
        if let Some(found) = found {
            headers::read(found, &mut meta, &mut self.before);
        }
        self.records += 1;
        self.bytes += payload.map_or(0, <[u8]>::len) + key.map_or(0, <[u8]>::len) + size_of::<Meta>();
        let new = || RecordsBuilder::new(std::mem::take(&mut self.room));
        self.partitions.entry(partition).or_insert_with(new).push(key, payload, meta);
    }
}
