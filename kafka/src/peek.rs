//! Looks at a topic's latest committed messages, for people.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use rdkafka::Message;
use serde::{Deserialize, Serialize};

use crate::{Admin, Result, Scan};

/// An open transaction holds back all that lies behind it, perhaps for minutes.
const LONGEST_SILENCE: Duration = Duration::from_secs(2);
const PAGE_BYTES: usize = 2 << 20;

/// In JSON, it is base64.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Bytes(pub Vec<u8>);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Peeked {
    pub partition: i32,
    pub offset: i64,
    /// In milliseconds.
    pub timestamp: i64,
    pub key: Option<Bytes>,
    pub payload: Option<Bytes>,
}

/// How far a topic has been looked at.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cursor {
    pub topic: String,
    /// A partition without a next offset is read from this many before its end.
    pub back: i64,
    pub next: BTreeMap<i32, i64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Page {
    pub messages: Vec<Peeked>,
    pub cursor: Cursor,
    /// Whether it ended only because it is full.
    pub more: bool,
}

impl From<Bytes> for String {
    fn from(bytes: Bytes) -> Self {
        BASE64_STANDARD.encode(bytes.0)
    }
}

impl TryFrom<String> for Bytes {
    type Error = base64::DecodeError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        BASE64_STANDARD.decode(text).map(Self)
    }
}

impl Cursor {
    pub fn new(topic: &str, back: i64) -> Self {
        Self { topic: topic.into(), back, next: BTreeMap::new() }
    }
}

impl Admin {
    /// Gives `take` the messages from the cursor to the present end, unless it breaks off, and moves the cursor.
    pub fn peek(&self, cursor: &mut Cursor, mut take: impl FnMut(Peeked) -> ControlFlow<()>) -> Result<()> {
        let (mut starts, mut ends) = (Vec::new(), Vec::new());
        for partition in 0..self.partitions(&cursor.topic)? as i32 {
            let (_, end) = self.bounds(&cursor.topic, partition)?;
            let start = *cursor.next.entry(partition).or_insert(end.saturating_sub(cursor.back).max(0));
            starts.extend((start < end).then_some((partition, Some(start))));
            ends.push((partition, end));
        }
        let (mut scan, mut heard) = (Scan::new(self, &cursor.topic, &starts, false)?, Instant::now());
        while !scan.caught_up() {
            match scan.next(Duration::from_millis(50))? {
                Some(message) => {
                    let (partition, offset) = (message.partition(), message.offset());
                    let [key, payload] = [message.key(), message.payload()].map(|part| Some(Bytes(part?.into())));
                    let timestamp = message.timestamp().to_millis().unwrap_or(0);
                    cursor.next.insert(partition, offset + 1);
                    heard = Instant::now();
                    if take(Peeked { partition, offset, timestamp, key, payload }).is_break() {
                        return Ok(());
                    }
                }
                None if heard.elapsed() > LONGEST_SILENCE => return Ok(()),
                None => {}
            }
        }
        // Past the markers of transactions.
        for (partition, end) in ends {
            cursor.next.entry(partition).and_modify(|next| *next = end.max(*next));
        }
        Ok(())
    }

    pub fn page(&self, mut cursor: Cursor) -> Result<Page> {
        let (mut messages, mut bytes) = (Vec::new(), 0);
        self.peek(&mut cursor, |message| {
            bytes += 200 + message.key.iter().chain(&message.payload).map(|part| part.0.len()).sum::<usize>();
            messages.push(message);
            if bytes < PAGE_BYTES { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        Ok(Page { messages, cursor, more: bytes >= PAGE_BYTES })
    }
}
