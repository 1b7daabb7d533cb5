//! Reads partitions outside any group, and knows when it has all that was written before it started.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset, TopicPartitionList};

use crate::{Admin, Quiet, Result, passes};

/// librdkafka wants a group, and asks for its coordinator. Nothing joins it or commits to it.
const GROUP: &str = "tailrace.scan";

pub struct Scan {
    /// There is none if there is nothing to read and nothing to follow.
    consumer: Option<BaseConsumer<Quiet>>,
    topic: String,
    /// What is left up to the true ends. To a reader of committed records, a partition seems to end at the
    /// first open transaction, though committed records may lie behind that.
    behind: BTreeMap<i32, Range<i64>>,
    /// The offsets that were to be read at first.
    total: i64,
}

fn offsets(ranges: &BTreeMap<i32, Range<i64>>) -> i64 {
    ranges.values().map(|range| range.end - range.start).sum()
}

impl Scan {
    /// `starts` gives each partition to read, with an offset or else from its beginning. A scan that `follows` goes on
    /// after the end.
    pub fn new(admin: &Admin, topic: &str, starts: &[(i32, Option<i64>)], follows: bool) -> Result<Self> {
        let (mut behind, mut assignment) = (BTreeMap::new(), TopicPartitionList::new());
        for &(partition, start) in starts {
            let (low, high) = admin.bounds(topic, partition)?;
            let start = start.map_or(low, |start| start.clamp(low, high));
            behind.extend((start < high).then_some((partition, start..high)));
            assignment.add_partition_offset(topic, partition, Offset::Offset(start))?;
        }
        let mut consumer = None;
        if follows || !behind.is_empty() {
            let mut config = admin.settings.consumer(GROUP);
            config.set("fetch.wait.max.ms", if follows { "100" } else { "5" });
            consumer
                .insert(config.create_with_context::<_, BaseConsumer<Quiet>>(Quiet)?)
                .incremental_assign(&assignment)?;
        }
        Ok(Self { consumer, topic: topic.into(), total: offsets(&behind), behind })
    }

    /// Has it end at an offset, if that comes before the partition's end.
    pub fn until(mut self, partition: i32, offset: i64) -> Self {
        self.behind.entry(partition).and_modify(|left| left.end = offset.min(left.end));
        self
    }

    /// Also follows these partitions, which the topic has gained, from their start.
    pub fn add(&mut self, partitions: Range<i32>) -> Result<()> {
        let mut added = TopicPartitionList::new();
        partitions.into_iter().try_for_each(|new| added.add_partition_offset(&self.topic, new, Offset::Beginning))?;
        Ok(self.consumer.iter().try_for_each(|consumer| consumer.incremental_assign(&added))?)
    }

    pub fn caught_up(&self) -> bool {
        self.behind.is_empty()
    }

    /// From 0 to 1, by offsets.
    pub fn progress(&self) -> f64 {
        1.0 - offsets(&self.behind) as f64 / self.total.max(1) as f64
    }

    /// The next message, if one comes in time.
    pub fn next(&mut self, mut wait: Duration) -> Result<Option<BorrowedMessage<'_>>> {
        let Some(consumer) = &self.consumer else { return Ok(None) };
        let reached = |behind: &mut BTreeMap<i32, Range<i64>>, partition: i32, offset: i64| {
            let Some(left) = behind.get_mut(&partition) else { return };
            left.start = offset;
            if left.is_empty() {
                behind.remove(&partition);
            }
        };
        loop {
            match consumer.poll(std::mem::take(&mut wait)) {
                Some(Ok(message)) => {
                    reached(&mut self.behind, message.partition(), message.offset() + 1);
                    return Ok(Some(message));
                }
                Some(Err(KafkaError::PartitionEOF(partition))) if self.behind.contains_key(&partition) => {
                    // The position also passes transaction markers, which no message ever shows.
                    let position = consumer.position()?.find_partition(&self.topic, partition).map(|at| at.offset());
                    if let Some(Offset::Offset(offset)) = position {
                        reached(&mut self.behind, partition, offset);
                    }
                }
                // Other partitions' messages may wait behind it.
                Some(Err(KafkaError::PartitionEOF(_))) => {}
                // It only names its group, which a login for one namespace may not even see.
                Some(Err(KafkaError::MessageConsumption(RDKafkaErrorCode::GroupAuthorizationFailed))) => {}
                Some(Err(error)) if !passes(&error) => return Err(error.into()),
                _ => return Ok(None),
            }
        }
    }
}

impl Drop for Scan {
    /// Closing a consumer takes a tenth of a second, which a restore should not wait for.
    fn drop(&mut self) {
        if let Some(consumer) = self.consumer.take() {
            std::thread::spawn(move || drop(consumer));
        }
    }
}
