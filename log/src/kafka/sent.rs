//! A copy of a transaction's messages, so that it can be made again without its input.

use std::ops::Range;

use tailrace_formats::Meta;

use crate::contract::Message;

/// A larger transaction is not copied.
const MOST_BYTES: usize = 128 << 20;

struct Entry {
    topic: usize,
    partition: Option<u32>,
    key: Option<Range<usize>>,
    payload: Option<Range<usize>>,
    origin: Option<Meta>,
}

#[derive(Default)]
pub struct Sent {
    topics: Vec<String>,
    bytes: Vec<u8>,
    entries: Vec<Entry>,
}

impl Sent {
    /// Tells whether it had room.
    pub fn add(&mut self, message: &Message) -> bool {
        let topic = self.topics.iter().position(|topic| topic == message.topic).unwrap_or_else(|| {
            self.topics.push(message.topic.into());
            self.topics.len() - 1
        });
        let [key, payload] = [message.key, message.payload].map(|part| {
            let start = self.bytes.len();
            self.bytes.extend_from_slice(part?);
            Some(start..self.bytes.len())
        });
        self.entries.push(Entry { topic, partition: message.partition, key, payload, origin: message.origin.cloned() });
        self.bytes.len() + self.entries.len() * size_of::<Entry>() < MOST_BYTES
    }

    pub fn messages(&self) -> impl Iterator<Item = Message<'_>> {
        self.entries.iter().map(|entry| {
            let [key, payload] = [&entry.key, &entry.payload].map(|part| Some(&self.bytes[part.clone()?]));
            let (topic, partition) = (&self.topics[entry.topic], entry.partition);
            Message { topic, partition, key, payload, origin: entry.origin.as_ref() }
        })
    }
}
