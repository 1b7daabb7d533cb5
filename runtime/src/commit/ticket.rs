//! The part of a dead letter that a redrive needs.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tailrace_formats::{Headers, Meta, Records};
use tailrace_kafka::Bytes;

/// What it takes, beside a dead letter's record and origin, to process the record again.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Ticket {
    pub group: String,
    /// The partition whose owner has the record. A driver has only 0, whichever it writes to.
    pub owner: u32,
    pub partition: u32,
    pub timestamp: i64,
    /// The topics that have the record's row already.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub written: Vec<String>,
    /// Behind another stage: the row as a message of that stage's topic.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sequence: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub style: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub headers: Option<Arc<Headers>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stamp: Option<Arc<str>>,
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
