//! A static member of a consumer group. A rebalance is handed to the caller, who answers it once it has committed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use backon::BlockingRetryable;
use parking_lot::Mutex;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, Offset, TopicPartitionList};
use tailrace_api::retry::MOMENT;
use tailrace_formats::Room;
use tailrace_kafka::{Admin, PATIENCE, Quiet, Report, Trust, identity, passes, transactional_ids, with_epochs};

use super::batch::{BATCH_BYTES, Batch};
use super::inbox::{Delivered, Inbox};
use super::peers::Peers;
use super::writer::{Role, Transactions};
use crate::contract::{Event, Fetched, Member, Message, Writer};
use crate::{Error, Result};

/// So many messages are taken at once: few enough to stay in the processor's cache.
const HANDFUL: usize = 512;
/// While it waits for messages, it looks for a rebalance this often.
const GLANCE: Duration = Duration::from_millis(20);
/// librdkafka reads on at its old offsets in a topic that was made anew. No topic is deleted, made, filled and found
/// again within the first of these, after which records need a new look at its id. Without records, the second counts.
const TRUSTED: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(10)];

#[derive(Default)]
struct Rebalances {
    waiting: Mutex<Option<Event>>,
    /// While the consumer closes, nobody else answers.
    closing: AtomicBool,
}

impl ClientContext for Rebalances {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        Quiet.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        Quiet.error(error, reason);
    }
}

impl ConsumerContext for Rebalances {
    fn rebalance(&self, consumer: &BaseConsumer<Self>, kind: RDKafkaRespErr, list: &mut TopicPartitionList) {
        let assigned = kind == RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS;
        if self.closing.load(Relaxed) {
            let _ = if assigned { consumer.incremental_assign(list) } else { consumer.incremental_unassign(list) };
        } else {
            let partitions = list.elements().iter().map(|element| element.partition() as u32).collect();
            *self.waiting.lock() =
                Some(if assigned { Event::Assigned(partitions) } else { Event::Revoked(partitions) });
        }
    }
}

fn check(topic: &str, error: KafkaError) -> Result<()> {
    if passes(&error) { Ok(()) } else { Err(Error::Fault(format!("cannot read the topic {topic}: {error}"))) }
}

pub struct GroupMember {
    writer: Transactions,
    inbox: Inbox<Rebalances>,
    topic: String,
    /// The topic's id, and when that was last looked at.
    identity: (String, Instant),
    trust: Trust,
    peers: Option<Peers>,
    offsets: BTreeMap<u32, (i64, Report)>,
    /// Each partition's next offset, and the epoch of the record before it. A rebalance makes librdkafka fetch again from
    /// where it takes the reader to be, and that may be the start of the handful which is just being taken.
    expected: foldhash::HashMap<u32, (i64, Option<i32>)>,
    room: Room,
    /// The rebalance that the caller has yet to answer: whether it assigns, and what.
    unanswered: Option<(bool, Vec<u32>)>,
    /// How often it may still ask again when it is given nothing.
    rejoins: u8,
}

impl GroupMember {
    pub fn join(admin: &Arc<Admin>, batch_bytes: usize, group: &str, member: &str, topic: &str) -> Result<Self> {
        let (identity, trust) = ((admin.identity(topic)?, Instant::now()), Trust::new(&admin.settings));
        let consumer: BaseConsumer<Rebalances> =
            admin.settings.member(group, member).create_with_context(Rebalances::default())?;
        let inbox = Inbox::new(consumer)?;
        inbox.consumer.subscribe(&[topic])?;
        // The consumer joins meanwhile.
        let writer = Transactions::new(admin, batch_bytes, &transactional_ids(group, member), topic, Role::Member)
            .inspect_err(|_| inbox.consumer.context().closing.store(true, Relaxed))?;
        Ok(Self {
            writer,
            inbox,
            topic: topic.into(),
            identity,
            trust,
            peers: admin.settings.unsupervised.then(|| Peers::watch(admin.clone(), group, member)),
            offsets: BTreeMap::new(),
            expected: foldhash::HashMap::default(),
            room: Room::default(),
            unanswered: None,
            rejoins: 4,
        })
    }

    fn list(&self, offsets: impl IntoIterator<Item = (u32, Offset)>) -> Result<TopicPartitionList> {
        let mut list = TopicPartitionList::new();
        for (partition, offset) in offsets {
            list.add_partition_offset(&self.topic, partition as i32, offset)?;
        }
        Ok(list)
    }

    /// Tells whether a rebalance waits for its answer.
    fn hear(&self) -> Result<bool> {
        let waits = || self.inbox.consumer.context().waiting.lock().is_some();
        // The group drops a member that is never polled.
        let mut first = true;
        while !waits() && (std::mem::take(&mut first) || self.inbox.consumer.events() > 0) {
            match self.inbox.consumer.poll(Duration::ZERO) {
                Some(Ok(_)) => return Err(Error::Fault("a message has come by the wrong queue".into())),
                Some(Err(error)) => check(&self.topic, error)?,
                None => {}
            }
        }
        Ok(waits())
    }

    /// Adds up to `most` messages to the batch, and tells how many there were.
    fn take(&mut self, batch: &mut Batch, at_end: &mut BTreeSet<u32>, most: usize, wait: Duration) -> Result<usize> {
        self.inbox.take(most, wait, |message: &Delivered| {
            let partition = message.partition();
            match message.error() {
                None => {
                    let Some(next) = self.expected.get_mut(&partition).filter(|next| message.offset() >= next.0) else {
                        return Ok(());
                    };
                    *next = (message.offset() + 1, message.epoch());
                    at_end.remove(&partition);
                    let meta = (message.offset(), message.timestamp(), message.headers());
                    batch.add(partition, message.key(), message.payload(), meta);
                }
                Some(Code::PartitionEOF) => {
                    at_end.insert(partition);
                    batch.partitions.entry(partition).or_default();
                }
                Some(code) => check(&self.topic, KafkaError::MessageConsumption(code))?,
            }
            Ok(())
        })
    }

    fn fetch(&mut self, limit: usize, wait: Duration) -> Result<Vec<Fetched>> {
        let mut batch = Batch { room: self.room, ..Batch::default() };
        let (mut at_end, began, mut emptied) = (BTreeSet::new(), Instant::now(), true);
        while emptied && !self.hear()? {
            emptied = self.take(&mut batch, &mut at_end, 1, wait.saturating_sub(began.elapsed()).min(GLANCE))? == 0;
            if began.elapsed() >= wait {
                break;
            }
        }
        while !emptied && batch.records < limit && batch.bytes < BATCH_BYTES {
            // Large messages would overshoot the bytes by far.
            let fitting = (BATCH_BYTES - batch.bytes) / (batch.bytes / batch.records.max(1)).max(1);
            let most = HANDFUL.min(limit - batch.records).min(fitting + 1);
            emptied = self.take(&mut batch, &mut at_end, most, Duration::ZERO)? < most;
        }
        self.room = batch.room();
        // The position is past the markers of transactions. Left before one, a reader would seem to lag for ever.
        let has_ends = !at_end.is_empty() || (emptied && !batch.partitions.is_empty());
        let positions = has_ends.then(|| self.inbox.consumer.position()).transpose()?;
        let positions = Vec::from_iter(positions.iter().flat_map(with_epochs));
        let fetched = batch.partitions.into_iter().filter_map(|(partition, records)| {
            let position = positions.iter().find(|(other, ..)| *other as u32 == partition);
            let position = position.and_then(|(_, offset, epoch)| Some((offset.to_raw()?, *epoch)));
            let stored = (self.offsets.get(&partition)?.0, None);
            let (next, epoch) = position.max(self.expected.get(&partition).copied())?.max(stored);
            Some(Fetched { records: records.finish(partition), next, epoch, at_end: at_end.contains(&partition) })
        });
        Ok(fetched.collect())
    }

    fn recognize(&mut self, has_records: bool) -> Result<()> {
        let (known, looked) = &mut self.identity;
        if looked.elapsed() < TRUSTED[usize::from(!has_records)] {
            return Ok(());
        }
        let found = identity(self.inbox.consumer.client(), &self.topic, TRUSTED[0]);
        *looked = Instant::now();
        match found {
            Some(found) if found != *known => Err(Error::Fault(format!("the topic {} was made anew", self.topic))),
            _ => Ok(()),
        }
    }

    fn rebalance(&mut self) -> Option<Event> {
        let event = self.inbox.consumer.context().waiting.lock().take()?;
        if let Event::Assigned(partitions) | Event::Revoked(partitions) = &event {
            let assigns = matches!(event, Event::Assigned(_));
            self.peers.iter().for_each(|peers| peers.rebalanced(assigns && !partitions.is_empty()));
            self.unanswered = Some((assigns, partitions.clone()));
        }
        Some(event)
    }

    /// Answers what is waiting, and lets the context answer from now on.
    fn begin_closing(&mut self) {
        self.inbox.consumer.context().closing.store(true, Relaxed);
        self.rebalance();
        if let Some((assigned, partitions)) = self.unanswered.take()
            && let Ok(list) = self.list(partitions.into_iter().map(|partition| (partition, Offset::End)))
        {
            let _ = if assigned {
                self.inbox.consumer.incremental_assign(&list)
            } else {
                self.inbox.consumer.incremental_unassign(&list)
            };
        }
    }
}

impl Writer for GroupMember {
    fn partitions(&mut self, topic: &str) -> Result<u32> {
        self.writer.partitions(topic)
    }

    fn send(&mut self, message: &Message) -> Result<()> {
        self.writer.send(message)
    }

    fn commit(&mut self) -> Result<()> {
        let mut offsets = TopicPartitionList::new();
        for (&partition, &(next, report)) in &self.offsets {
            let mut entry = offsets.add_partition(&self.topic, partition as i32);
            entry.set_offset(Offset::Offset(next))?;
            entry.set_metadata(report.to_metadata());
        }
        let group = || self.inbox.consumer.group_metadata().filter(|_| !self.inbox.consumer.assignment_lost());
        self.writer.commit_with((offsets.count() > 0).then_some((&offsets, &group)))
    }
}

impl Member for GroupMember {
    fn poll(&mut self, most: usize, wait: Duration) -> Result<Event> {
        match self.rebalance() {
            Some(Event::Revoked(_)) if self.inbox.consumer.assignment_lost() => {
                Err(Error::Fault("the group has given this worker's partitions to others".into()))
            }
            Some(event) => Ok(event),
            None if self.trust.is_misplaced(self.inbox.consumer.client(), &self.topic) => {
                Err(Error::Fault("its broker is out of the cluster".into()))
            }
            None => {
                let fetched = self.fetch(most, wait)?;
                self.recognize(!fetched.is_empty()).map(|()| Event::Fetched(fetched))
            }
        }
    }

    fn accept(&mut self, starts: &[(u32, i64)]) -> Result<()> {
        // A newcomer gets its share in a second round, once the others have let go of it. librdkafka joins only once a
        // second, unless it has a new subscription.
        if starts.is_empty() && self.offsets.is_empty() && self.rejoins > 0 {
            self.rejoins -= 1;
            std::thread::sleep(Duration::from_millis(40));
            self.inbox.consumer.subscribe(&[&self.topic])?;
        }
        self.unanswered = None;
        starts.iter().try_for_each(|(partition, _)| self.inbox.attach(&self.topic, *partition))?;
        self.expected.extend(starts.iter().map(|&(partition, offset)| (partition, (offset, None))));
        self.offsets.extend(starts.iter().map(|&(partition, offset)| (partition, (offset, Report::default()))));
        let list = self.list(starts.iter().map(|&(partition, offset)| (partition, Offset::Offset(offset))))?;
        Ok(self.inbox.consumer.incremental_assign(&list)?)
    }

    fn release(&mut self, partitions: &[u32]) -> Result<()> {
        self.unanswered = None;
        self.offsets.retain(|partition, _| !partitions.contains(partition));
        let list = self.list(partitions.iter().map(|&partition| (partition, Offset::Invalid)))?;
        // A pause would outlast the assignment, and hold up the partition when it comes back.
        self.inbox.consumer.resume(&list)?;
        Ok(self.inbox.consumer.incremental_unassign(&list)?)
    }

    fn pause(&mut self, partition: u32) -> Result<()> {
        Ok(self.inbox.consumer.pause(&self.list([(partition, Offset::Invalid)])?)?)
    }

    fn resume(&mut self, partition: u32, offset: i64) -> Result<()> {
        self.expected.insert(partition, (offset, None));
        // A partition that was paused before its first record has no position. It cannot seek before it has started.
        let seek = || self.inbox.consumer.seek(&self.topic, partition as i32, Offset::Offset(offset), PATIENCE);
        let began = Instant::now();
        seek.retry(MOMENT).when(|_| began.elapsed() < PATIENCE).call()?;
        Ok(self.inbox.consumer.resume(&self.list([(partition, Offset::Invalid)])?)?)
    }

    fn store_offset(&mut self, partition: u32, next: i64, report: Report) {
        self.offsets.insert(partition, (next, report));
    }

    fn committed(&self, partitions: &[u32]) -> Result<Vec<(u32, i64)>> {
        let list = self.list(partitions.iter().map(|&partition| (partition, Offset::Invalid)))?;
        let list = self.inbox.consumer.committed_offsets(list, 2 * PATIENCE)?;
        let ours = list.elements().into_iter().filter(|at| Report::from_metadata(at.metadata().as_bytes()).is_some());
        Ok(ours.filter_map(|at| Some((at.partition() as u32, at.offset().to_raw()?))).collect())
    }

    /// A static member that merely closes stays in its group until its session times out.
    fn leave(&mut self) {
        self.begin_closing();
        self.inbox.consumer.unsubscribe();
        let began = Instant::now();
        while began.elapsed() < Duration::from_millis(200) {
            self.inbox.consumer.poll(Duration::from_millis(10));
        }
    }
}

impl Drop for GroupMember {
    fn drop(&mut self) {
        self.begin_closing();
    }
}
