//! Single messages outside any transaction, and the reading of small topics.

use std::sync::mpsc;
use std::time::{Duration, Instant};

use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError;
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, ProducerContext};
use rdkafka::{ClientContext, Message};

use crate::{Admin, Error, PATIENCE, Quiet, Result, Scan};

/// A message's key and payload.
pub type Entry = (String, Option<Vec<u8>>);

/// Passes on the partition and the offset of each message that is delivered.
struct Reporter(mpsc::Sender<Result<(i32, i64), KafkaError>>);

impl ClientContext for Reporter {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        Quiet.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        Quiet.error(error, reason);
    }
}

impl ProducerContext for Reporter {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult, (): ()) {
        let _ = self.0.send(
            result.as_ref().map(|message| (message.partition(), message.offset())).map_err(|(error, _)| error.clone()),
        );
    }
}

impl Admin {
    /// Writes to a topic's first partition.
    pub fn post(&self, topic: &str, key: Option<&str>, payload: &str) -> Result<()> {
        self.deliver(topic, &[0], key, Some(payload), PATIENCE).map(drop)
    }

    /// The ends of partitions, as no broker can give them that only believes itself their leader: it writes a tombstone
    /// to each, which all replicas must take.
    pub(crate) fn sound(&self, topic: &str, partitions: &[i32]) -> Result<Vec<(i32, i64)>> {
        let attempt = |patience| self.deliver(topic, partitions, Some("?"), None, patience);
        let written = match self.settings.has_choice() {
            true => attempt(PATIENCE / 3).or_else(|_| attempt(PATIENCE / 3)).or_else(|_| attempt(PATIENCE))?,
            false => attempt(4 * PATIENCE)?,
        };
        Ok(written.into_iter().map(|(partition, offset)| (partition, offset + 1)).collect())
    }

    fn deliver(
        &self,
        topic: &str,
        partitions: &[i32],
        key: Option<&str>,
        payload: Option<&str>,
        patience: Duration,
    ) -> Result<Vec<(i32, i64)>> {
        self.partitions(topic)?;
        let mut config = self.settings.client();
        config.set("message.timeout.ms", patience.as_millis().to_string()).set("linger.ms", "0");
        let (sender, reports) = mpsc::channel();
        let producer: BaseProducer<Reporter> = config.create_with_context(Reporter(sender))?;
        for &partition in partitions {
            let record = BaseRecord::<str, str> { key, payload, ..BaseRecord::to(topic).partition(partition) };
            producer.send(record).map_err(|(error, _)| error)?;
        }
        let mut delivered = Vec::new();
        while delivered.len() < partitions.len() {
            producer.poll(Duration::from_millis(2));
            delivered.extend(reports.try_iter());
        }
        // To close it takes long.
        std::thread::spawn(move || drop(producer));
        self.answer(delivered.into_iter().collect())
    }

    /// Gives `take` the committed messages of a topic's first partition, from one offset at least to another.
    pub fn read(&self, topic: &str, from: i64, to: i64, mut take: impl FnMut(Entry)) -> Result<()> {
        let (mut scan, mut heard) = (Scan::new(self, topic, &[(0, Some(from))], false)?.until(0, to), Instant::now());
        while !scan.caught_up() {
            if let Some(message) = scan.next(Duration::from_millis(50))? {
                take((
                    String::from_utf8_lossy(message.key().unwrap_or_default()).into(),
                    message.payload().map(Vec::from),
                ));
                heard = Instant::now();
            } else if heard.elapsed() > PATIENCE {
                return Err(Error::Unreachable(self.settings.bootstrap_servers.clone()));
            }
        }
        Ok(())
    }
}
