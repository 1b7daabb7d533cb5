//! A message that owns its bytes.

use tailrace_formats::Meta;
use tailrace_log::Message;

/// One that is sent later, or that has been encrypted.
pub struct Held {
    pub topic: String,
    pub partition: Option<u32>,
    pub key: Option<Vec<u8>>,
    pub payload: Option<Vec<u8>>,
    pub origin: Option<Meta>,
}

impl Held {
    pub fn of(&Message { topic, partition, key, payload, origin }: &Message) -> Self {
        let (key, payload) = (key.map(Vec::from), payload.map(Vec::from));
        Self { topic: topic.into(), partition, key, payload, origin: origin.cloned() }
    }

    pub(super) fn message(&self) -> Message<'_> {
        let (key, payload, origin) = (self.key.as_deref(), self.payload.as_deref(), self.origin.as_ref());
        Message { topic: &self.topic, partition: self.partition, key, payload, origin }
    }
}
