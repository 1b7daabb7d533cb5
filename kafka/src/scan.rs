//! Reads partitions outside any group, and knows when it has all that was written before it started.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset, TopicPartitionList};

use crate::{Admin, Quiet, Result, Settings, Trust, passes};

/// After so long without a step, a scan starts a new client: its broker may be frozen, or no longer the leader.
const STUCK: Duration = Duration::from_secs(2);

/// librdkafka wants a group, and asks for its coordinator. Nothing joins it or commits to it.
pub(crate) const GROUP: &str = "tailrace.scan";

pub struct Scan {
    /// There is none if there is nothing to read and nothing to follow.
    consumer: Option<BaseConsumer<Quiet>>,
    settings: Settings,
    trust: Trust,
    follows: bool,
    topic: String,
    /// Where each partition goes on.
    next: BTreeMap<i32, Offset>,
    /// Since when it has waited in vain for what is left.
    waiting: Option<Instant>,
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
        Self::reaching(admin, topic, starts, &[], follows)
    }

    /// Reads partitions of one of our topics whole, also if their leader is stale. It adds a tombstone to each.
    pub fn sure(admin: &Admin, topic: &str, partitions: &[i32]) -> Result<Self> {
        let starts: Vec<_> = partitions.iter().map(|&partition| (partition, None)).collect();
        Self::reaching(admin, topic, &starts, &admin.sound(topic, partitions)?, false)
    }

    fn reaching(
        admin: &Admin,
        topic: &str,
        starts: &[(i32, Option<i64>)],
        ends: &[(i32, i64)],
        follows: bool,
    ) -> Result<Self> {
        let (mut behind, mut next) = (BTreeMap::new(), BTreeMap::new());
        for &(partition, start) in starts {
            let (low, high) = admin.bounds(topic, partition)?;
            let high = ends.iter().find(|(other, _)| *other == partition).map_or(high, |(_, end)| *end);
            let start = start.map_or(low, |start| start.min(high).max(low));
            behind.extend((start < high).then_some((partition, start..high)));
            next.insert(partition, Offset::Offset(start));
        }
        let (settings, trust, total) = (admin.settings.clone(), Trust::new(&admin.settings), offsets(&behind));
        let mut scan =
            Self { consumer: None, settings, trust, follows, topic: topic.into(), next, waiting: None, behind, total };
        if follows || !scan.caught_up() {
            scan.connect()?;
        }
        Ok(scan)
    }

    fn connect(&mut self) -> Result<()> {
        self.close();
        let (mut config, mut assignment) = (self.settings.consumer(GROUP), TopicPartitionList::new());
        config.set("fetch.wait.max.ms", if self.follows { "100" } else { "5" });
        self.next
            .iter()
            .try_for_each(|(&partition, &at)| assignment.add_partition_offset(&self.topic, partition, at))?;
        Ok(self.consumer.insert(config.create_with_context(Quiet)?).incremental_assign(&assignment)?)
    }

    /// Closing a consumer takes a tenth of a second, which a restore should not wait for.
    fn close(&mut self) {
        if let Some(consumer) = self.consumer.take() {
            std::thread::spawn(move || drop(consumer));
        }
    }

    /// The offset after all that it has given of a partition, and after the markers that follow.
    pub fn position(&self, partition: i32) -> Option<i64> {
        crate::admin::offset(*self.next.get(&partition)?)
    }

    /// Has it end at an offset, if that comes before the partition's end.
    pub fn until(mut self, partition: i32, offset: i64) -> Self {
        self.behind.entry(partition).and_modify(|left| left.end = offset.min(left.end));
        self
    }

    /// Also follows these partitions, which the topic has gained, from their start.
    pub fn add(&mut self, partitions: Range<i32>) -> Result<()> {
        let mut added = TopicPartitionList::new();
        self.next.extend(partitions.clone().map(|new| (new, Offset::Beginning)));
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
        let is_silent = self.waiting.take_if(|since| since.elapsed() > STUCK).is_some() && self.settings.has_choice();
        let mut is_misled =
            || self.consumer.as_ref().is_some_and(|old| self.trust.is_misplaced(old.client(), &self.topic));
        if (is_silent && !self.behind.is_empty()) || (self.follows && is_misled()) {
            self.connect()?;
        }
        let Some(consumer) = &self.consumer else { return Ok(None) };
        self.waiting.get_or_insert_with(Instant::now);
        let mut reached = |partition: i32, offset: i64| {
            if self.next.insert(partition, Offset::Offset(offset)) != Some(Offset::Offset(offset)) {
                self.waiting = None;
            }
            let Some(left) = self.behind.get_mut(&partition) else { return };
            left.start = offset;
            if left.is_empty() {
                self.behind.remove(&partition);
            }
        };
        loop {
            match consumer.poll(std::mem::take(&mut wait)) {
                Some(Ok(message)) => {
                    reached(message.partition(), message.offset() + 1);
                    return Ok(Some(message));
                }
                // Other partitions' messages may wait behind it.
                Some(Err(KafkaError::PartitionEOF(partition))) => {
                    // The position also passes transaction markers, which no message ever shows.
                    let position = consumer.position()?.find_partition(&self.topic, partition).map(|at| at.offset());
                    if let Some(Offset::Offset(offset)) = position {
                        reached(partition, offset);
                    }
                }
                // It only names its group, which a login for one namespace may not even see.
                Some(Err(KafkaError::MessageConsumption(RDKafkaErrorCode::GroupAuthorizationFailed))) => {}
                Some(Err(error)) if !passes(&error) => return Err(error.into()),
                _ => return Ok(None),
            }
        }
    }
}

impl Drop for Scan {
    fn drop(&mut self) {
        self.close();
    }
}
