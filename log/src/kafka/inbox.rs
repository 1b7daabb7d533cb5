//! Takes a consumer's messages many at a time, which costs half as much as one by one. The crate has no such call.
//!
//! librdkafka would answer a rebalance by itself during that call, so messages get a queue of their own.
#![allow(unsafe_code)]

use std::ffi::{CString, c_void};
use std::ptr::{self, NonNull};
use std::slice;
use std::time::Duration;

use rdkafka::bindings::{
    rd_kafka_consume_batch_queue, rd_kafka_message_destroy, rd_kafka_message_headers, rd_kafka_message_leader_epoch,
    rd_kafka_message_t, rd_kafka_message_timestamp, rd_kafka_queue_destroy, rd_kafka_queue_forward,
    rd_kafka_queue_get_partition, rd_kafka_queue_new, rd_kafka_queue_t, rd_kafka_t,
};
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::message::BorrowedHeaders;
use rdkafka::types::RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR;
use tailrace_kafka::Subscriber;

use crate::{Error, Result};

struct Queue(NonNull<rd_kafka_queue_t>);

// SAFETY: librdkafka's queues lock themselves.
unsafe impl Send for Queue {}

impl Queue {
    fn new(queue: *mut rd_kafka_queue_t) -> Result<Self> {
        NonNull::new(queue).map(Self).ok_or_else(|| Error::Fault("the consumer has no queue".into()))
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        // SAFETY: this is the only holder of the handle, and an inbox drops its queue before its consumer.
        unsafe { rd_kafka_queue_destroy(self.0.as_ptr()) }
    }
}

pub struct Inbox<C: ConsumerContext + 'static> {
    messages: Queue,
    pub consumer: Subscriber<C>,
}

/// A message, the end of a partition, or an error.
#[repr(transparent)]
pub struct Delivered(NonNull<rd_kafka_message_t>);

impl<C: ConsumerContext> Inbox<C> {
    pub fn new(consumer: BaseConsumer<C>) -> Result<Self> {
        let client: *mut rd_kafka_t = consumer.client().native_ptr();
        // SAFETY: the client is alive, and outlives the queue.
        let messages = Queue::new(unsafe { rd_kafka_queue_new(client) })?;
        Ok(Self { messages, consumer: Subscriber::new(consumer) })
    }

    /// To be called before the partition is assigned.
    pub fn attach(&self, topic: &str, partition: u32) -> Result<()> {
        let topic = CString::new(topic).map_err(|error| Error::Fatal(error.to_string()))?;
        // SAFETY: the client, the name and both queues are alive during the calls.
        unsafe {
            let client = self.consumer.client().native_ptr();
            let own = Queue::new(rd_kafka_queue_get_partition(client, topic.as_ptr(), partition as i32))?;
            rd_kafka_queue_forward(own.0.as_ptr(), self.messages.0.as_ptr());
        }
        Ok(())
    }

    /// Shows `look` up to `most` messages, once there are that many or the time is over. Tells how many.
    pub fn take(&self, most: usize, wait: Duration, look: impl FnMut(&Delivered) -> Result<()>) -> Result<usize> {
        // Rounded down, the end of a wait would be spent in a busy loop.
        let milliseconds = wait.as_micros().div_ceil(1000) as i32;
        let mut taken: Vec<Delivered> = Vec::with_capacity(most);
        // SAFETY: librdkafka writes at most `most` pointers, none of them null, and tells how many. They are destroyed
        // before this returns, and so before the consumer.
        unsafe {
            let (queue, into) = (self.messages.0.as_ptr(), taken.as_mut_ptr().cast());
            taken.set_len(rd_kafka_consume_batch_queue(queue, milliseconds, into, most).max(0) as usize);
        }
        taken.iter().try_for_each(look).map(|()| taken.len())
    }
}

impl Delivered {
    fn fields(&self) -> &rd_kafka_message_t {
        // SAFETY: the message lives until this is dropped.
        unsafe { self.0.as_ref() }
    }

    fn bytes(&self, start: *mut c_void, length: usize) -> Option<&[u8]> {
        // SAFETY: both come from the message, which owns the bytes.
        (!start.is_null()).then(|| unsafe { slice::from_raw_parts(start.cast(), length) })
    }

    pub fn error(&self) -> Option<Code> {
        Some(self.fields().err).filter(|error| *error != RD_KAFKA_RESP_ERR_NO_ERROR).map(Code::from)
    }

    pub fn partition(&self) -> u32 {
        self.fields().partition as u32
    }

    pub fn offset(&self) -> i64 {
        self.fields().offset
    }

    pub fn epoch(&self) -> Option<i32> {
        // SAFETY: the message is alive.
        Some(unsafe { rd_kafka_message_leader_epoch(self.0.as_ptr()) }).filter(|epoch| *epoch >= 0)
    }

    pub fn key(&self) -> Option<&[u8]> {
        self.bytes(self.fields().key, self.fields().key_len)
    }

    pub fn payload(&self) -> Option<&[u8]> {
        self.bytes(self.fields().payload, self.fields().len)
    }

    /// In milliseconds.
    pub fn timestamp(&self) -> Option<i64> {
        // SAFETY: the message is alive, and the kind of the timestamp need not be asked for.
        Some(unsafe { rd_kafka_message_timestamp(self.0.as_ptr(), ptr::null_mut()) }).filter(|time| *time != -1)
    }

    pub fn headers(&self) -> Option<&BorrowedHeaders> {
        let mut headers = ptr::null_mut();
        // SAFETY: the message owns the list, and a `&BorrowedHeaders` is the pointer to such a list.
        unsafe {
            let found = rd_kafka_message_headers(self.0.as_ptr(), &mut headers) == RD_KAFKA_RESP_ERR_NO_ERROR;
            headers.cast::<BorrowedHeaders>().as_ref().filter(|_| found)
        }
    }
}

impl Drop for Delivered {
    fn drop(&mut self) {
        // SAFETY: this is the only holder of the message.
        unsafe { rd_kafka_message_destroy(self.0.as_ptr()) }
    }
}
