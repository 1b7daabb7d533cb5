//! The log on Apache Kafka.

mod batch;
mod headers;
mod inbox;
mod member;
mod peers;
mod producer;
mod sent;
mod writer;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use tailrace_formats::Records;
use tailrace_kafka::{Admin, Rules, Sampler, Scan};

use super::contract::{Log, Member, Reader, Writer};
use crate::Result;
use crate::stop::Stop;
use batch::{BATCH_BYTES, Batch};

/// How often a topic that is followed is asked for new partitions.
const GROWTH: Duration = Duration::from_secs(10);

pub struct KafkaLog {
    admin: Arc<Admin>,
    /// The most bytes in a batch that is sent: a broker judges a batch whole, and librdkafka never splits one.
    batch_bytes: AtomicUsize,
}

impl KafkaLog {
    pub fn new(admin: Arc<Admin>) -> Self {
        Self { admin, batch_bytes: AtomicUsize::new(1_000_000) }
    }

    fn batch_bytes(&self) -> usize {
        self.batch_bytes.load(Ordering::Relaxed).max(1)
    }
}

impl Log for KafkaLog {
    fn answers(&self, topic: &str) -> bool {
        self.admin.answers(topic)
    }

    fn survey(&self, topic: &str) {
        self.admin.survey(topic);
    }

    fn partitions(&self, topic: &str) -> Result<u32> {
        Ok(self.admin.partitions(topic)?)
    }

    fn rules(&self, topic: &str) -> Result<Rules> {
        let rules = self.admin.rules(topic)?;
        self.batch_bytes.fetch_min(rules.largest.unwrap_or(usize::MAX), Ordering::Relaxed);
        Ok(rules)
    }

    fn bounds(&self, topic: &str, partition: u32) -> Result<(i64, i64)> {
        Ok(self.admin.bounds(topic, partition as i32)?)
    }

    fn offset_at(&self, topic: &str, partition: u32, time: i64) -> Result<i64> {
        Ok(self.admin.offset_at(topic, partition as i32, time)?)
    }

    fn trim(&self, topic: &str, partition: u32, before: i64) -> Result<()> {
        Ok(self.admin.trim(topic, partition as i32, before)?)
    }

    fn writer(&self, group: &str, topic: &str) -> Result<Box<dyn Writer>> {
        self.admin.survey(topic);
        Ok(Box::new(writer::Transactions::new(
            &self.admin,
            self.batch_bytes(),
            &[group.into()],
            topic,
            writer::Role::Driver,
        )?))
    }

    fn join(&self, group: &str, member: &str, topic: &str) -> Result<Box<dyn Member>> {
        self.admin.survey(topic);
        Ok(Box::new(member::GroupMember::join(&self.admin, self.batch_bytes(), group, member, topic)?))
    }

    fn scan(&self, topic: &str, partitions: &[u32]) -> Result<Box<dyn Reader>> {
        let starts: Vec<_> = partitions.iter().map(|&partition| (partition as i32, None)).collect();
        Ok(Box::new(Scan::new(&self.admin, topic, &starts, false)?))
    }

    fn scan_surely(&self, topic: &str, partitions: &[u32]) -> Result<Box<dyn Reader>> {
        Ok(Box::new(Scan::sure(
            &self.admin,
            topic,
            &Vec::from_iter(partitions.iter().map(|&partition| partition as i32)),
        )?))
    }

    fn second_opinions(&self, topic: &str, partition: u32) -> Vec<(String, i64)> {
        self.admin.ask_several(topic, |admin| Ok((admin.identity(topic)?, admin.bounds(topic, partition as i32)?.1)))
    }

    fn rewritten(&self, topic: &str, partition: u32, offset: i64, epoch: i32) -> Result<Option<i64>> {
        Ok(self.admin.rewritten(topic, partition as i32, offset, epoch)?)
    }

    fn identity(&self, topic: &str) -> Result<String> {
        Ok(self.admin.identity(topic)?)
    }

    fn wake(&self, topic: &str) -> Result<()> {
        Ok(self.admin.post(topic, None, "")?)
    }

    fn await_group(&self, group: &str, topic: &str, stop: &Stop) -> Result<()> {
        let mut sampler = Sampler::new(&self.admin.settings)?;
        // Past open transactions too, whose writer's offsets may be committed already.
        let ends = (0..self.partitions(topic)?).map(|partition| Ok(self.bounds(topic, partition)?.1));
        let ends = ends.collect::<Result<Vec<_>>>()?;
        loop {
            let commits = sampler.commits(&[group]).remove(group).unwrap_or_default();
            let committed = |partition: i32| commits.get(&(topic.into(), partition)).map(|commit| commit.offset);
            if ends.iter().zip(0..).all(|(end, partition)| committed(partition) >= Some(*end)) {
                return Ok(());
            }
            stop.sleep(Duration::from_millis(200))?;
        }
    }

    fn follow(&self, _: &str, topic: &str, starts: &[(u32, i64)]) -> Result<Box<dyn Reader>> {
        let count = self.partitions(topic)? as i32;
        let start = |partition: i32| starts.iter().find(|(other, _)| *other == partition as u32).map(|(_, at)| *at);
        let starts: Vec<_> = (0..count).map(|partition| (partition, start(partition))).collect();
        let scan = Scan::new(&self.admin, topic, &starts, true)?;
        Ok(Box::new(Follower { scan, admin: self.admin.clone(), topic: topic.into(), count, counted: Instant::now() }))
    }
}

/// Reads all partitions of a topic, also those that it gains.
struct Follower {
    scan: Scan,
    admin: Arc<Admin>,
    topic: String,
    count: i32,
    counted: Instant,
}

impl Reader for Follower {
    fn poll(&mut self, wait: Duration) -> Result<Vec<Records>> {
        if self.counted.elapsed() > GROWTH {
            // A broker that does not answer is asked again next time.
            let count = self.admin.partitions(&self.topic).map_or(0, |count| count as i32);
            if count > self.count {
                self.scan.add(std::mem::replace(&mut self.count, count)..count)?;
            }
            self.counted = Instant::now();
        }
        self.scan.poll(wait)
    }

    fn caught_up(&self) -> bool {
        self.scan.caught_up()
    }

    fn position(&self, partition: u32) -> Option<i64> {
        self.scan.position(partition as i32)
    }
}

impl Reader for Scan {
    fn poll(&mut self, mut wait: Duration) -> Result<Vec<Records>> {
        let mut batch = Batch::default();
        while batch.bytes < BATCH_BYTES
            && let Some(message) = self.next(std::mem::take(&mut wait))?
        {
            batch.push(&message);
        }
        Ok(batch.partitions.into_iter().map(|(partition, records)| records.finish(partition)).collect())
    }

    fn caught_up(&self) -> bool {
        Scan::caught_up(self)
    }

    fn progress(&self) -> f64 {
        Scan::progress(self)
    }
}
