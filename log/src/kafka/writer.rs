//! Writes in transactions.
//!
//! The broker refuses a producer's next transaction while it still finishes the last, and librdkafka then waits for
//! 20 ms. So producers may take turns. Each begins only when the one before has committed, which keeps the order.
//!
//! A member's transaction may fail for a broker that moves or a group that rebalances. It is then made
//! again, which spares the member a restore.

use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use rdkafka::consumer::ConsumerGroupMetadata;
use rdkafka::{ClientConfig, TopicPartitionList};
use tailrace_kafka::{Admin, LARGEST_MESSAGE, PATIENCE};

use super::producer::Producer;
use super::sent::Sent;
use crate::contract::{Message, Writer};
use crate::{Error, Result};

/// For so long a transaction is made again, and so often.
const PERSEVERANCE: (Duration, usize) = (Duration::from_secs(15), 4);

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Driver,
    Member,
}

impl Role {
    /// After this long the broker aborts a transaction, which until then holds up every reader of its topics. A
    /// driver's successor aborts it at once, so a driver can take the most that brokers allow by default, for a large run.
    fn timeout(self) -> Duration {
        Duration::from_secs(if self == Self::Driver { 900 } else { 20 })
    }
}

/// A member's offsets, and what proves that their partitions are still its own.
pub type Offsets<'a> = (&'a TopicPartitionList, &'a dyn Fn() -> Option<ConsumerGroupMetadata>);

pub struct Transactions {
    /// With their ids. The first is the one at work.
    producers: Vec<(String, Producer)>,
    admin: Arc<Admin>,
    role: Role,
    /// Any that exists.
    topic: String,
    batch_bytes: usize,
    /// As they were when each topic was first written, so that a partition's rows stay together.
    partitions: HashMap<String, u32>,
    /// The open transaction, if it can be made again.
    sent: Option<Sent>,
    /// Why it must be.
    failure: Option<Error>,
}

impl Transactions {
    /// Ends whatever transaction a predecessor with these ids has left open.
    pub fn new(admin: &Arc<Admin>, batch_bytes: usize, ids: &[String], topic: &str, role: Role) -> Result<Self> {
        let mut writer = Self {
            producers: Vec::new(),
            admin: admin.clone(),
            role,
            topic: topic.into(),
            batch_bytes,
            partitions: HashMap::default(),
            sent: (role == Role::Member).then(Sent::default),
            failure: None,
        };
        writer.start(ids).map(|()| writer)
    }

    /// The new producers abort what the old ones have sent.
    fn start(&mut self, ids: &[String]) -> Result<()> {
        let (config, topic, patience) = (&self.config(), &self.topic, self.patience());
        let new = std::thread::scope(|scope| {
            let start = |id: &String| Ok((id.clone(), Producer::start(config, id, topic, patience)?));
            let threads: Vec<_> = ids.iter().map(|id| scope.spawn(move || start(id))).collect();
            threads.into_iter().map(|thread| thread.join().unwrap_or(Err(Error::Stopped))).collect::<Result<_>>()
        })?;
        std::mem::replace(&mut self.producers, new).into_iter().for_each(|(_, old)| old.abandon());
        Ok(())
    }

    fn config(&self) -> ClientConfig {
        let mut config = self.admin.settings.producer();
        config
            .set("transaction.timeout.ms", self.role.timeout().as_millis().to_string())
            .set("partitioner", "murmur2_random")
            .set("message.max.bytes", LARGEST_MESSAGE.to_string())
            .set("batch.size", self.batch_bytes.to_string())
            // A commit flushes, so this only decides how large batches grow under load.
            .set("linger.ms", "50")
            .set("queue.buffering.max.messages", "200000")
            .set("queue.buffering.max.kbytes", "32768")
            .set("delivery.report.only.error", "true");
        config
    }

    /// A member loses little when it gives up on a producer, and the next may find another broker.
    fn patience(&self) -> Duration {
        match self.role {
            Role::Member if self.admin.settings.has_choice() => Duration::from_secs(3),
            Role::Member => 2 * PATIENCE,
            Role::Driver => 4 * PATIENCE,
        }
    }

    fn producer(&mut self) -> &mut Producer {
        &mut self.producers[0].1
    }

    fn explain(&mut self, error: Error) -> Error {
        // To start again would fence the successor in turn.
        match self.role == Role::Driver && self.producer().is_fenced() {
            true => {
                Error::Fatal("another driver has taken over, or a transaction has lasted for over 15 minutes".into())
            }
            false => error,
        }
    }

    /// All is written before the offsets are sent. Once the group has accepted those, a new owner of the partitions
    /// finds this transaction in the topics that it restores from, and waits for its end.
    fn prepare(&mut self, offsets: Option<Offsets>) -> Result<()> {
        self.producer().flush()?;
        let Some((offsets, group)) = offsets else { return Ok(()) };
        let group =
            group().ok_or_else(|| Error::Fault("the group has given this worker's partitions to others".into()))?;
        self.producer().send_offsets(offsets.clone(), group)
    }

    /// Unless only a rebalance came between, the cause is a broker, on which the other producers would fail in turn.
    fn send_again(&mut self, sent: &Sent) -> Result<()> {
        if !self.producer().abort_if_rebalanced() {
            self.admin.survey(&self.topic);
            self.start(&Vec::from_iter(self.producers.iter().map(|(id, _)| id.clone())))?;
        }
        sent.messages().try_for_each(|message| self.producer().send(&message))
    }

    pub fn commit_with(&mut self, offsets: Option<Offsets>) -> Result<()> {
        let (began, sent) =
            (Instant::now(), std::mem::replace(&mut self.sent, (self.role == Role::Member).then(Sent::default)));
        let mut result = self.failure.take().map_or_else(|| self.prepare(offsets), Err);
        for _ in 0..PERSEVERANCE.1 {
            let (Err(error), Some(sent)) = (&result, &sent) else { break };
            let is_member = offsets.is_some_and(|(_, group)| group().is_some());
            if !is_member || self.producer().is_fenced() || began.elapsed() > PERSEVERANCE.0 {
                break;
            }
            tracing::debug!("{error}; the transaction is made again");
            result = self.send_again(sent).and_then(|()| self.prepare(offsets));
        }
        result.and_then(|()| self.producer().commit()).map_err(|error| self.explain(error))?;
        self.producers.rotate_left(1);
        Ok(())
    }
}

impl Writer for Transactions {
    fn partitions(&mut self, topic: &str) -> Result<u32> {
        if let Some(count) = self.partitions.get(topic) {
            return Ok(*count);
        }
        Ok(*self.partitions.entry(topic.into()).or_insert(self.admin.partitions(topic)?))
    }

    fn send(&mut self, message: &Message) -> Result<()> {
        let partition =
            message.partition.map(|partition| self.partitions(message.topic).map(|count| partition % count));
        let message = Message { partition: partition.transpose()?, ..*message };
        self.sent.take_if(|sent| !sent.add(&message));
        if self.failure.is_none() {
            self.failure = self.producer().send(&message).err();
        }
        self.failure.take_if(|_| self.sent.is_none()).map_or(Ok(()), |error| Err(self.explain(error)))
    }

    fn commit(&mut self) -> Result<()> {
        self.commit_with(None)
    }
}
