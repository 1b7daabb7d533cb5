//! A topic's id, which tells it from an earlier topic of the same name. The rdkafka crate has no wrapper for this call.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::time::Duration;

use rdkafka::bindings as c;
use rdkafka::client::{Client, ClientContext};
use rdkafka::consumer::Consumer;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};

use crate::{Admin, Result};

/// What a broker gives that has no ids for its topics.
pub const NO_IDENTITY: &str = "AAAAAAAAAAAAAAAAAAAAAA";

impl Admin {
    pub fn identity(&self, topic: &str) -> Result<String> {
        self.partitions(topic)?;
        let silence = || KafkaError::MetadataFetch(RDKafkaErrorCode::OperationTimedOut);
        self.probe.ask(|consumer, patience| identity(consumer.client(), topic, patience).ok_or_else(silence))
    }
}

/// There is none without an answer, or without the topic.
pub fn identity<C: ClientContext>(client: &Client<C>, topic: &str, patience: Duration) -> Option<String> {
    let (name, client) = (CString::new(topic).ok()?, client.native_ptr());
    // SAFETY: the client outlives the queue, and librdkafka copies the request. The event owns all that is read, and
    // is destroyed afterwards.
    unsafe {
        let (queue, topics) =
            (c::rd_kafka_queue_new(client), c::rd_kafka_TopicCollection_of_topic_names(&mut name.as_ptr(), 1));
        c::rd_kafka_DescribeTopics(client, topics, std::ptr::null(), queue);
        c::rd_kafka_TopicCollection_destroy(topics);
        let event = c::rd_kafka_queue_poll(queue, patience.as_millis() as i32);
        let id = read(event);
        c::rd_kafka_event_destroy(event);
        c::rd_kafka_queue_destroy(queue);
        id
    }
}

/// # Safety
/// The event is null, or has not been destroyed.
unsafe fn read(event: *mut c::rd_kafka_event_t) -> Option<String> {
    unsafe {
        let (result, mut count) = (c::rd_kafka_event_DescribeTopics_result(event).as_ref()?, 0);
        let topics = c::rd_kafka_DescribeTopics_result_topics(result, &mut count);
        let topic = *topics.as_ref().filter(|_| count == 1)?;
        c::rd_kafka_TopicDescription_error(topic).is_null().then_some(())?;
        let text = c::rd_kafka_Uuid_base64str(c::rd_kafka_TopicDescription_topic_id(topic)).as_ref()?;
        Some(CStr::from_ptr(text).to_string_lossy().into())
    }
}
