//! Finds where a partition has lost its end and was written on. Offsets cannot show that, but each record has the
//! **epoch** of the leader that took it, and a broker knows where each epoch ends.
#![allow(unsafe_code)]

use std::time::{Duration, Instant};

use rdkafka::bindings as c;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{Message, Offset, TopicPartitionList};

use crate::scan::GROUP;
use crate::{Admin, Error, PATIENCE, Quiet, Result, passes};

/// Each partition of a list, with its offset and the epoch of the record before that.
pub fn with_epochs(list: &TopicPartitionList) -> impl Iterator<Item = (i32, Offset, Option<i32>)> {
    list.elements().into_iter().enumerate().map(|(index, element)| {
        // SAFETY: the list is alive, and has an element at this index.
        let epoch = unsafe { c::rd_kafka_topic_partition_get_leader_epoch((*list.ptr()).elems.add(index)) };
        (element.partition(), element.offset(), Some(epoch).filter(|epoch| *epoch >= 0))
    })
}

impl Admin {
    /// The first record that lies before `offset`, though it was written after the epoch in which that was reached.
    pub fn rewritten(&self, topic: &str, partition: i32, offset: i64, epoch: i32) -> Result<Option<i64>> {
        let mut config = self.settings.consumer(GROUP);
        // Under any policy but "error", a seek goes back to the end of its epoch.
        config.set("auto.offset.reset", "latest").set("isolation.level", "read_uncommitted");
        let (consumer, mut at) = (config.create_with_context(Quiet)?, TopicPartitionList::new());
        at.add_partition_offset(topic, partition, Offset::Offset(offset))?;
        // SAFETY: the list is alive, and has one element.
        unsafe { c::rd_kafka_topic_partition_set_leader_epoch((*at.ptr()).elems, epoch) };
        let first = self.first_after_seek(&consumer, &at);
        // To close it takes long.
        std::thread::spawn(move || drop(consumer));
        Ok(first?.filter(|first| *first < offset))
    }

    /// The offset of the first record, unless the partition ends before one.
    fn first_after_seek(&self, consumer: &BaseConsumer<Quiet>, at: &TopicPartitionList) -> Result<Option<i64>> {
        consumer.incremental_assign(at)?;
        let (began, mut has_sought) = (Instant::now(), false);
        while began.elapsed() < PATIENCE {
            // A partition cannot seek before it has started.
            if !has_sought {
                let sought = consumer.seek_partitions(at.clone(), PATIENCE);
                has_sought = sought.is_ok_and(|list| list.elements().iter().all(|element| element.error().is_ok()));
                std::thread::sleep(Duration::from_millis(2));
                continue;
            }
            match consumer.poll(Duration::from_millis(50)) {
                Some(Ok(message)) => return Ok(Some(message.offset())),
                Some(Err(KafkaError::PartitionEOF(_))) => return Ok(None),
                Some(Err(KafkaError::MessageConsumption(RDKafkaErrorCode::GroupAuthorizationFailed))) => {}
                Some(Err(error)) if !passes(&error) => return Err(error.into()),
                _ => {}
            }
        }
        Err(Error::Unreachable(self.settings.bootstrap_servers.clone()))
    }
}
