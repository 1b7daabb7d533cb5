//! One transactional producer, none of whose calls can wait for ever.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::bindings::rd_kafka_flush;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::ConsumerGroupMetadata;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer as _, ProducerContext, PurgeConfig};
use rdkafka::types::RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR;
use rdkafka::{ClientConfig, ClientContext, Message as _, TopicPartitionList};
use tailrace_kafka::{PATIENCE, Quiet, connect};

use super::headers;
use crate::contract::Message;
use crate::{Error, Result};

/// Keeps the first reason for which a transaction has failed.
#[derive(Default)]
struct Deliveries(Mutex<Option<String>>);

impl ClientContext for Deliveries {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        // The messages that are purged after this do not tell why.
        if facility == "TXNERR" && matches!(level, RDKafkaLogLevel::Error | RDKafkaLogLevel::Alert) {
            self.0.lock().get_or_insert_with(|| tailrace_kafka::gist(message).into());
        }
        Quiet.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        Quiet.error(error, reason);
    }
}

impl ProducerContext for Deliveries {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult, (): ()) {
        if let Err((error, message)) = result {
            self.0.lock().get_or_insert_with(|| format!("cannot write to the topic {}: {error}", message.topic()));
        }
    }
}

pub struct Producer {
    client: Arc<BaseProducer<Deliveries>>,
    /// How long it waits for a broker that gives no sign.
    patience: Duration,
    open: bool,
    /// The group has refused the open transaction's offsets, since it has rebalanced.
    rebalanced: bool,
}

impl Producer {
    /// Ends whatever transaction a predecessor with this id has left open. `topic` is any that exists.
    pub fn start(config: &ClientConfig, id: &str, topic: &str, patience: Duration) -> Result<Self> {
        let client = config.clone().set("transactional.id", id).create_with_context(Deliveries::default())?;
        let producer = Self { client: Arc::new(client), patience, open: false, rebalanced: false };
        producer.check(connect(producer.client.client(), topic))?;
        producer.check(producer.client.init_transactions(patience.max(PATIENCE))).map(|()| producer)
    }

    /// Whether another producer has taken its id, or the broker has ended its transaction.
    pub fn is_fenced(&self) -> bool {
        matches!(self.client.client().fatal_error(), Some((Code::Fenced | Code::ProducerFenced, _)))
    }

    fn check(&self, result: KafkaResult<()>) -> Result<()> {
        self.client.context().0.lock().take().map_or_else(|| Ok(result?), |undelivered| Err(Error::Fault(undelivered)))
    }

    fn begin(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.open, true) { Ok(()) } else { self.check(self.client.begin_transaction()) }
    }

    /// The message's partition is one that its topic has.
    pub fn send(&mut self, message: &Message) -> Result<()> {
        self.begin()?;
        let mut record: BaseRecord<[u8], [u8]> = BaseRecord::to(message.topic);
        (record.key, record.payload) = (message.key, message.payload);
        record.headers = message.origin.and_then(headers::write);
        record.partition = message.partition.map(|partition| partition as i32);
        loop {
            record = match self.client.send(record) {
                Ok(()) => return Ok(()),
                Err((KafkaError::MessageProduction(Code::QueueFull), record)) => record,
                Err((error, _)) => {
                    self.client.poll(Duration::from_millis(50));
                    return self.check(Err(error));
                }
            };
            self.flush()?;
        }
    }

    /// The crate's own flush waits in steps of 100 ms, and does not cut `linger.ms` short.
    #[allow(unsafe_code)]
    pub fn flush(&mut self) -> Result<()> {
        self.begin()?;
        let (mut left, mut moved) = (i32::MAX, Instant::now());
        // SAFETY: the pointer is that of a producer which outlives the call.
        while unsafe { rd_kafka_flush(self.client.client().native_ptr(), 50) } != RD_KAFKA_RESP_ERR_NO_ERROR {
            // The report of a failed delivery counts as outstanding until it is taken.
            self.client.poll(Duration::ZERO);
            if self.client.in_flight_count() < left {
                (left, moved) = (self.client.in_flight_count(), Instant::now());
            }
            let is_stuck = moved.elapsed() > self.patience;
            self.check(if is_stuck { Err(KafkaError::Flush(Code::OperationTimedOut)) } else { Ok(()) })?;
        }
        self.check(Ok(()))
    }

    /// librdkafka may never return from this call, whatever its time-out, so another thread makes it.
    pub fn send_offsets(&mut self, offsets: TopicPartitionList, group: ConsumerGroupMetadata) -> Result<()> {
        let (client, patience, (done, result)) = (self.client.clone(), self.patience, mpsc::channel());
        std::thread::spawn(move || done.send(client.send_offsets_to_transaction(&offsets, &group, patience)));
        let result = result.recv_timeout(patience);
        let result = result.map_err(|_| Error::Fault("Kafka does not take the offsets of a transaction".into()))?;
        let code = result.as_ref().err().and_then(KafkaError::rdkafka_error_code);
        self.rebalanced = matches!(code, Some(Code::IllegalGeneration | Code::RebalanceInProgress));
        self.check(result)
    }

    /// Tells whether it can begin anew. A new producer would wait half a second for the end of this transaction.
    pub fn abort_if_rebalanced(&mut self) -> bool {
        let is_aborted = std::mem::take(&mut self.rebalanced) && self.client.abort_transaction(self.patience).is_ok();
        self.open &= !is_aborted;
        self.client.poll(Duration::ZERO);
        self.client.context().0.lock().take();
        is_aborted
    }

    pub fn commit(&mut self) -> Result<()> {
        self.check(self.client.commit_transaction(4 * PATIENCE))?;
        self.open = false;
        Ok(())
    }

    /// Its successor has ended its transaction.
    pub fn abandon(mut self) {
        self.open = false;
    }
}

impl Drop for Producer {
    /// Spares readers the wait for a time-out, if the broker can be told. Another thread closes the client, which takes
    /// long while a broker is frozen.
    fn drop(&mut self) {
        let (client, open, (aborted, ended)) = (self.client.clone(), self.open, mpsc::channel::<()>());
        std::thread::spawn(move || {
            if open {
                client.purge(PurgeConfig::default().queue());
                client.poll(Duration::from_millis(50));
                let _ = client.abort_transaction(Duration::from_secs(1));
            }
            drop(aborted);
            // Whoever lets go last closes it.
            std::thread::sleep(Duration::from_millis(100));
        });
        let _ = ended.recv_timeout(Duration::from_secs(1));
    }
}
