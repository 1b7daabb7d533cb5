//! The log of a run without a cluster. Each reader has a queue, a slow one holds its writers back, and a topic ends
//! when all its writers have.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tailrace_api::TopicKind;
use tailrace_engine::plan::{PipelinePlan, ZonePlan};
use tailrace_formats::{Meta, Records, RecordsBuilder};

use super::contract::{Event, Fetched, Log, Member, Message, Reader, Writer};
use crate::clock::now;
use crate::stop::Stop;
use crate::{Error, Result};

/// A reader with this many bytes waiting holds its writers back.
const BACKLOG: usize = 32 << 20;

/// Conditions under which a pipeline must give the same result.
#[derive(Clone, Copy, Debug)]
pub struct Stress {
    /// Of each topic that the pipelines create.
    pub partitions: u32,
    /// The most records in a batch.
    pub batch: usize,
    /// Takes a partition away after each of its batches, so that it is committed and then restored.
    pub restore: bool,
}

impl Default for Stress {
    fn default() -> Self {
        Self { partitions: 1, batch: usize::MAX, restore: false }
    }
}

#[derive(Default)]
struct Queue {
    batches: VecDeque<Records>,
    bytes: usize,
    /// A reader that still waits for a table cannot hold anyone back, or the table might never be finished.
    reading: bool,
}

#[derive(Default)]
struct Topic {
    /// The next offset of each partition.
    ends: Vec<i64>,
    writers: BTreeSet<String>,
    queues: HashMap<String, Queue>,
    /// Changelogs and positions stay after they are read.
    kept: Option<Vec<Records>>,
    compacted: bool,
}

#[derive(Clone)]
pub struct MemoryLog {
    topics: Arc<(Mutex<HashMap<String, Topic>>, Condvar)>,
    pub stress: Stress,
    /// Its topics are new each time.
    identity: String,
}

fn size(records: &Records) -> usize {
    records.bytes() + records.len() * size_of::<Meta>()
}

impl MemoryLog {
    pub fn new(plans: &[PipelinePlan], stress: Stress) -> Self {
        let mut topics: HashMap<String, Topic> = HashMap::new();
        for planned in plans.iter().flat_map(|plan| &plan.topics) {
            let topic = topics.entry(planned.name.clone()).or_default();
            topic.ends = vec![0; if planned.partitions == 1 { 1 } else { stress.partitions as usize }];
            topic.kept = matches!(planned.kind, TopicKind::Changelog | TopicKind::Positions).then(Vec::new);
            topic.compacted = planned.kind == TopicKind::Positions;
        }
        for stage in plans.iter().flat_map(|plan| &plan.stages) {
            let mut readers: Vec<(Option<&str>, String)> = Vec::new();
            for segment in &stage.segments {
                readers.push((segment.input.topic(), segment.group.clone()));
                readers
                    .extend(segment.tables.iter().map(|t| (t.input.topic(), format!("{}/{}", segment.group, t.name))));
                for output in segment.outputs() {
                    topics.entry(output.into()).or_default().writers.insert(segment.group.clone());
                }
            }
            for journal in stage.runs.iter().flat_map(|runs| &runs.journals) {
                topics.entry(journal.topic.clone()).or_default().writers.insert(stage.segments[0].group.clone());
            }
            readers.extend(stage.delivery.iter().map(|delivery| (Some(&*delivery.topic), delivery.group.clone())));
            for (topic, reader) in readers.into_iter().filter_map(|(topic, reader)| Some((topic?, reader))) {
                topics.entry(topic.into()).or_default().queues.insert(reader, Queue::default());
            }
        }
        Self { topics: Arc::new((Mutex::new(topics), Condvar::new())), stress, identity: format!("memory-{}", now()) }
    }

    /// Lets a zone's archiver read its topics.
    pub fn attend(&self, zone: &ZonePlan) {
        for table in &zone.tables {
            self.with(&table.topic, |topic| topic.queues.insert(table.group(), Queue::default()));
            self.with(&zone.runs, |runs| runs.writers.extend((table.topic != zone.runs).then(|| table.group())));
        }
    }

    /// Gives a topic at least so many partitions.
    pub fn widen(&self, topic: &str, partitions: u32) {
        self.with(topic, |topic| topic.ends.resize(topic.ends.len().max(partitions as usize), 0));
    }

    /// Fills a topic before the run starts. It gets as many partitions as the records name.
    pub fn fill(&self, topic: &str, mut records: Records) {
        let mut topics = self.topics.0.lock();
        let topic = topics.entry(topic.into()).or_default();
        topic.ends.resize(topic.ends.len().max(records.partition as usize + 1), 0);
        let end = &mut topic.ends[records.partition as usize];
        for meta in &mut records.meta {
            meta.offset = std::mem::replace(end, *end + 1);
        }
        for queue in topic.queues.values_mut() {
            queue.bytes += size(&records);
            queue.batches.push_back(records.clone());
        }
        if let Some(kept) = &mut topic.kept {
            let replaced = |old: &Records| old.keys.iter().all(|key| records.keys.iter().any(|new| new == key));
            kept.retain(|old| !(topic.compacted && replaced(old)));
            kept.push(records);
        }
    }

    fn with<T>(&self, topic: &str, look: impl FnOnce(&mut Topic) -> T) -> T {
        look(self.topics.0.lock().entry(topic.into()).or_default())
    }

    fn client(&self, reader: &str, topic: &str) -> Client {
        Client {
            log: self.clone(),
            reader: reader.into(),
            topic: topic.into(),
            open: BTreeMap::new(),
            turn: Turn::Join,
            ended: false,
            paused: 0,
        }
    }
}

impl Log for MemoryLog {
    fn partitions(&self, topic: &str) -> Result<u32> {
        Ok(self.with(topic, |topic| topic.ends.len().max(1) as u32))
    }

    fn bounds(&self, topic: &str, partition: u32) -> Result<(i64, i64)> {
        Ok((0, self.with(topic, |topic| topic.ends.get(partition as usize).copied().unwrap_or(0))))
    }

    fn offset_at(&self, _: &str, _: u32, _: i64) -> Result<i64> {
        Ok(0)
    }

    fn trim(&self, topic: &str, partition: u32, before: i64) -> Result<()> {
        let stays =
            |records: &Records| records.partition != partition || records.meta.iter().any(|meta| meta.offset >= before);
        self.with(topic, |topic| topic.kept.iter_mut().for_each(|kept| kept.retain(stays)));
        Ok(())
    }

    fn writer(&self, group: &str, _: &str) -> Result<Box<dyn Writer>> {
        Ok(Box::new(self.client(group, "")))
    }

    fn join(&self, group: &str, _: &str, topic: &str) -> Result<Box<dyn Member>> {
        Ok(Box::new(self.client(group, topic)))
    }

    fn scan(&self, topic: &str, partitions: &[u32]) -> Result<Box<dyn Reader>> {
        let wanted = |records: &&Records| partitions.contains(&records.partition);
        Ok(Box::new(Kept(self.with(topic, |topic| topic.kept.iter().flatten().filter(wanted).cloned().collect()))))
    }

    fn identity(&self, _: &str) -> Result<String> {
        Ok(self.identity.clone())
    }

    fn follow(&self, reader: &str, topic: &str, _: &[(u32, i64)]) -> Result<Box<dyn Reader>> {
        Ok(Box::new(self.client(reader, topic)))
    }

    fn await_records(&self, topic: &str, stop: &Stop) -> Result<()> {
        let is_silent = |topic: &Topic| !topic.writers.is_empty() && topic.ends.iter().all(|end| *end == 0);
        self.topics.1.wait_while(&mut self.topics.0.lock(), |topics| topics.get(topic).is_some_and(is_silent));
        if self.with(topic, |topic| topic.ends.iter().all(|end| *end == 0)) {
            stop.sleep(Duration::ZERO)
        } else {
            Ok(())
        }
    }

    fn finish(&self, group: &str) {
        for topic in self.topics.0.lock().values_mut() {
            topic.writers.remove(group);
            topic.queues.retain(|reader, _| reader.split('/').next() != Some(group));
        }
        self.topics.1.notify_all();
    }
}

struct Kept(Vec<Records>);

impl Reader for Kept {
    fn poll(&mut self, _: Duration) -> Result<Vec<Records>> {
        Ok(std::mem::take(&mut self.0))
    }

    fn caught_up(&self) -> bool {
        self.0.is_empty()
    }
}

#[derive(Clone, Copy)]
enum Turn {
    Join,
    Fetch,
    Revoke(u32),
    Return(u32),
}

struct Client {
    log: MemoryLog,
    reader: String,
    topic: String,
    /// The open transaction: for each topic, its partitions.
    open: BTreeMap<String, Vec<RecordsBuilder>>,
    turn: Turn,
    ended: bool,
    /// The partitions share one queue, so it waits while any of them does.
    paused: usize,
}

impl Client {
    fn next(&mut self, most: usize, wait: Duration) -> Result<Option<Records>> {
        let most = most.min(self.log.stress.batch);
        let (topics, changed) = &*self.log.topics;
        let mut topics = topics.lock();
        let empty = |topic: &Topic| topic.queues.get(&self.reader).is_none_or(|queue| queue.batches.is_empty());
        let waits = |topic: &Topic| empty(topic) && !topic.writers.is_empty();
        changed.wait_while_for(&mut topics, |topics| topics.get(&self.topic).is_some_and(waits), wait);
        let topic = topics.entry(self.topic.clone()).or_default();
        self.ended = empty(topic) && topic.writers.is_empty();
        let queue = topic.queues.get_mut(&self.reader).ok_or(Error::Stopped)?;
        queue.reading = true;
        let Some(mut records) = queue.batches.pop_front() else { return Ok(None) };
        // What was taken cannot be read again, so the pieces of a message stay together.
        let is_whole = |end: &usize| records.key(end - 1).is_none_or(|key| !key.ends_with(b"+"));
        if let Some(most) = (most..records.len()).find(is_whole) {
            queue.batches.push_front(records.slice(most, records.len() - most));
            records = records.slice(0, most);
        }
        queue.bytes -= size(&records);
        changed.notify_all();
        Ok(Some(records))
    }
}

impl Writer for Client {
    fn partitions(&mut self, topic: &str) -> Result<u32> {
        self.log.partitions(topic)
    }

    fn send(&mut self, message: &Message) -> Result<()> {
        if !self.open.contains_key(message.topic) {
            let partitions = (0..self.log.partitions(message.topic)?).map(|_| RecordsBuilder::default());
            self.open.insert(message.topic.into(), partitions.collect());
        }
        let by_key =
            || message.key.unwrap_or_default().iter().fold(0u32, |hash, &byte| hash.wrapping_mul(31) ^ u32::from(byte));
        let meta = Meta { timestamp: now() / 1000, ..message.origin.cloned().unwrap_or_default() };
        if let Some(partitions) = self.open.get_mut(message.topic) {
            let partition = message.partition.unwrap_or_else(by_key) as usize % partitions.len();
            partitions[partition].push(message.key, message.payload, meta);
        }
        Ok(())
    }

    fn commit(&mut self) -> Result<()> {
        let (open, (topics, changed)) = (std::mem::take(&mut self.open), &*self.log.topics);
        let written: Vec<String> = open.keys().cloned().collect();
        for (topic, partitions) in open {
            for (records, partition) in partitions.into_iter().zip(0..).filter(|(records, _)| !records.is_empty()) {
                self.log.fill(&topic, records.finish(partition));
            }
        }
        changed.notify_all();
        changed.wait_while(&mut topics.lock(), |topics| {
            let mut queues =
                written.iter().filter_map(|topic| topics.get(topic)).flat_map(|topic| topic.queues.values());
            queues.any(|queue| queue.reading && queue.bytes > BACKLOG)
        });
        Ok(())
    }
}

impl Member for Client {
    fn poll(&mut self, most: usize, wait: Duration) -> Result<Event> {
        let (event, next) = match self.turn {
            Turn::Join => (Event::Assigned((0..self.log.partitions(&self.topic)?).collect()), Turn::Fetch),
            Turn::Revoke(partition) => (Event::Revoked(vec![partition]), Turn::Return(partition)),
            Turn::Return(partition) => (Event::Assigned(vec![partition]), Turn::Fetch),
            Turn::Fetch if self.paused > 0 => (Event::Fetched(Vec::new()), Turn::Fetch),
            Turn::Fetch => match self.next(most, wait)? {
                Some(records) => {
                    let next = if self.log.stress.restore { Turn::Revoke(records.partition) } else { Turn::Fetch };
                    let fetched = Fetched {
                        next: records.meta.last().map_or(0, |last| last.offset + 1),
                        records,
                        epoch: None,
                        at_end: false,
                    };
                    (Event::Fetched(vec![fetched]), next)
                }
                None => (if self.ended { Event::End } else { Event::Fetched(Vec::new()) }, Turn::Fetch),
            },
        };
        self.turn = next;
        Ok(event)
    }

    // A queue needs no offsets: whatever was taken from it is committed before its partitions move.
    fn accept(&mut self, _: &[(u32, i64)]) -> Result<()> {
        Ok(())
    }

    fn release(&mut self, _: &[u32]) -> Result<()> {
        Ok(())
    }

    fn pause(&mut self, _: u32) -> Result<()> {
        self.paused += 1;
        Ok(())
    }

    fn resume(&mut self, _: u32, _: i64) -> Result<()> {
        self.paused -= 1;
        Ok(())
    }

    fn store_offset(&mut self, _: u32, _: i64, _: tailrace_kafka::Report) {}

    fn leave(&mut self) {}
}

impl Reader for Client {
    fn poll(&mut self, wait: Duration) -> Result<Vec<Records>> {
        Ok(self.next(usize::MAX, wait)?.into_iter().collect())
    }

    fn caught_up(&self) -> bool {
        self.ended
    }
}
