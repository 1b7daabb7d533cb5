//! How long Kafka took to finish the transactions that it had decided. Until then their rows are hidden from every reader,
//! and no client can hasten that. A coordinator that has sent its markers to a stale leader waits for 30 s.

use std::collections::HashMap;
use std::ops::Range;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::{Message, Offset, TopicPartitionList};

use super::brokers::client;
use crate::services::servers;

const PARTITIONS: i32 = 3;
/// A record's state follows its version, the producer's id and epoch, and the time-out.
const STATE: usize = 2 + 8 + 2 + 4;
const DECIDED: [u8; 2] = [2, 3];
const FINISHED: [u8; 2] = [4, 5];

/// From each decision to its end, by the coordinators' own log.
pub fn finishing_times() -> Vec<Range<SystemTime>> {
    let consumer: BaseConsumer =
        client(&servers()).set("group.id", "watch").set("enable.partition.eof", "true").create().unwrap();
    let mut all = TopicPartitionList::new();
    (0..PARTITIONS)
        .for_each(|index| all.add_partition_offset("__transaction_state", index, Offset::Beginning).unwrap());
    consumer.assign(&all).unwrap();
    let (mut decided, mut times, mut unread) = (HashMap::new(), Vec::new(), Vec::from_iter(0..PARTITIONS));
    while !unread.is_empty() {
        let record = match consumer.poll(Duration::from_secs(60)).unwrap() {
            Err(KafkaError::PartitionEOF(partition)) => {
                unread.retain(|other| *other != partition);
                continue;
            }
            record => record.unwrap(),
        };
        let (id, state) = (record.key().unwrap().to_vec(), record.payload().unwrap()[STATE]);
        let time = UNIX_EPOCH + Duration::from_millis(record.timestamp().to_millis().unwrap() as u64);
        if DECIDED.contains(&state) {
            decided.entry(id).or_insert(time);
        } else if FINISHED.contains(&state) {
            times.extend(decided.remove(&id).map(|since| since..time));
        }
    }
    times
}
