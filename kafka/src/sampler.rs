//! Where many topics end and how far their groups have come, through one client.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer;
use rdkafka::error::{KafkaResult, RDKafkaErrorCode};
use rdkafka::{Offset, TopicPartitionList};

use crate::admin::offset;
use crate::committed::{self, Commits};
use crate::probe::Probe;
use crate::{PATIENCE, Result, Settings};

pub struct Sampler {
    probe: Probe,
    /// Each topic's number of partitions, and until when that is trusted.
    counts: BTreeMap<String, (i32, Instant)>,
    renewed: Instant,
}

impl Sampler {
    pub fn new(settings: &Settings) -> Result<Self> {
        // It never joins that group. Without one, librdkafka crashes when a broker is no longer a group's coordinator.
        let own =
            &[("isolation.level", "read_committed"), ("group.id", "tailrace.sampler"), ("enable.auto.commit", "false")];
        Ok(Self { probe: Probe::new(settings, own)?, counts: BTreeMap::new(), renewed: Instant::now() })
    }

    /// How far each partition can be read, which is up to its first open transaction. A topic that does not exist, or
    /// has a partition that does not answer, is left out.
    pub fn ends(&mut self, topics: &BTreeSet<String>) -> Result<BTreeMap<String, Vec<i64>>> {
        self.counts.retain(|topic, (_, until)| topics.contains(topic) && *until > Instant::now());
        let ends = self.ask(topics);
        self.probe.answer(ends).inspect_err(|_| self.counts.clear())
    }

    fn ask(&mut self, topics: &BTreeSet<String>) -> KafkaResult<BTreeMap<String, Vec<i64>>> {
        let mut wanted = TopicPartitionList::new();
        for topic in topics {
            for partition in 0..self.count(topic)? {
                wanted.add_partition(topic, partition);
            }
        }
        let mut ends: BTreeMap<String, Vec<Option<i64>>> = BTreeMap::new();
        if wanted.count() > 0 {
            wanted.set_all_offsets(Offset::End)?;
            for at in self.probe.consumer().offsets_for_times(wanted, PATIENCE)?.elements() {
                let partitions = ends.entry(at.topic().into()).or_default();
                partitions.resize(partitions.len().max(at.partition() as usize + 1), None);
                partitions[at.partition() as usize] = at.error().ok().and(offset(at.offset()));
            }
        }
        Ok(ends
            .into_iter()
            .filter_map(|(topic, ends)| Some((topic, ends.into_iter().collect::<Option<_>>()?)))
            .collect())
    }

    /// 0 for a topic that cannot be asked. One partition without a leader would hold up the answer for all topics.
    fn count(&mut self, topic: &str) -> KafkaResult<i32> {
        if let Some((count, _)) = self.counts.get(topic) {
            return Ok(*count);
        }
        let metadata = self.probe.consumer().fetch_metadata(Some(topic), PATIENCE)?;
        let partitions = metadata.topics().first().map_or(&[][..], |topic| topic.partitions());
        let leaderless = partitions.iter().any(|partition| {
            partition.leader() < 0 || partition.error().map(Into::into) == Some(RDKafkaErrorCode::LeaderNotAvailable)
        });
        let count = if leaderless { 0 } else { partitions.len() as i32 };
        let trusted = Duration::from_secs(if count == 0 { 2 } else { 30 });
        self.counts.insert(topic.into(), (count, Instant::now() + trusted));
        Ok(count)
    }

    /// By group. One that does not answer is left out.
    pub fn commits(&mut self, groups: &[&str]) -> BTreeMap<String, Commits> {
        let (commits, failed) = committed::of_groups(self.probe.consumer().client(), groups);
        // A client goes on asking a group's former coordinator for as long as that broker is up.
        if failed > 0 && self.renewed.elapsed() > 2 * PATIENCE && self.probe.renew().is_ok() {
            self.renewed = Instant::now();
        }
        commits
    }
}
