//! Creates and inspects topics.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use backon::{BackoffBuilder, BlockingRetryable};
use futures::executor::block_on;
use rdkafka::admin::{AdminOptions, AlterConfig, ConfigSource, NewTopic, ResourceSpecifier, TopicReplication};
use rdkafka::consumer::Consumer;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::metadata::Metadata;
use rdkafka::{Offset, TopicPartitionList};
use tailrace_api::retry::MOMENT;
use tailrace_api::{Offsets, Topic, TopicKind};

use crate::probe::Probe;
use crate::{Error, LARGEST_MESSAGE, PATIENCE, Result, Settings};

const DEAD_LETTER_RETENTION: Duration = Duration::from_secs(30 * 86_400);

pub struct Admin {
    pub settings: Settings,
    /// Sees the true ends of partitions, past open transactions.
    pub(crate) probe: Probe,
    /// When it has last looked for brokers that are out.
    pub(crate) surveyed: parking_lot::Mutex<Option<Instant>>,
}

/// What a topic asks of each message.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rules {
    /// The most bytes in a batch of messages.
    pub largest: Option<usize>,
    pub needs_key: bool,
}

pub(crate) fn options() -> AdminOptions {
    AdminOptions::new().request_timeout(Some(2 * PATIENCE)).operation_timeout(Some(PATIENCE))
}

fn milliseconds(retention: Option<Duration>) -> String {
    retention.map_or("-1".into(), |retention| retention.as_millis().to_string())
}

fn config(kind: TopicKind) -> Vec<(&'static str, String)> {
    let kept = |retention| {
        vec![
            ("cleanup.policy", "delete".into()),
            ("retention.ms", milliseconds(retention)),
            ("retention.bytes", "-1".into()),
        ]
    };
    // Trimming frees the disk a segment at a time.
    let trimmed = || [kept(None), vec![("segment.bytes", (64 << 20).to_string())]].concat();
    let mut config = match kind {
        TopicKind::Sink => Vec::new(),
        TopicKind::Dataset { retention } => kept(retention.map(|span| span.0)),
        TopicKind::Link | TopicKind::Changelog => trimmed(),
        TopicKind::DeadLetters => kept(Some(DEAD_LETTER_RETENTION)),
        // It is read whole at each start, and the newest segment is never compacted.
        TopicKind::Positions => vec![("cleanup.policy", "compact".into()), ("segment.bytes", (2 << 20).to_string())],
    };
    config.push(("max.message.bytes", LARGEST_MESSAGE.to_string()));
    config
}

/// The first refusal that is not `harmless`.
pub(crate) fn check(action: &'static str, results: Vec<Result<String, (String, Code)>>, harmless: Code) -> Result<()> {
    let refusal = results.into_iter().filter_map(Result::err).find(|(_, code)| *code != harmless);
    refusal.map_or(Ok(()), |(name, code)| Err(Error::Refused { action, name, code }))
}

impl Admin {
    pub fn new(settings: &Settings) -> Result<Self> {
        Ok(Self {
            settings: settings.clone(),
            surveyed: Default::default(),
            probe: Probe::new(settings, &[("isolation.level", "read_uncommitted")])?,
        })
    }

    pub(crate) fn answer<T>(&self, result: Result<T, KafkaError>) -> Result<T> {
        self.probe.answer(result)
    }

    /// Whether any broker answers soon, if only to refuse. The topic only keeps the answer short.
    pub fn answers(&self, topic: &str) -> bool {
        let answer = self.answer(self.probe.consumer().fetch_metadata(Some(topic), Duration::from_millis(1500)));
        matches!(answer, Ok(_) | Err(Error::Denied { .. } | Error::Credentials(_)))
    }

    pub fn topics(&self) -> Result<BTreeSet<String>> {
        Ok(self.metadata(None)?.topics().iter().map(|topic| topic.name().into()).collect())
    }

    pub(crate) fn metadata(&self, topic: Option<&str>) -> Result<Metadata> {
        let metadata = self.probe.ask(|client, patience| client.fetch_metadata(topic, patience))?;
        self.settings.several.fetch_or(metadata.brokers().len() > 1, std::sync::atomic::Ordering::Relaxed);
        Ok(metadata)
    }

    pub fn partitions(&self, topic: &str) -> Result<u32> {
        let metadata = self.metadata(Some(topic))?;
        match metadata.topics().first().map(|found| (found.partitions().len(), found.error().map(Code::from))) {
            Some((count @ 1.., _)) => Ok(count as u32),
            Some((_, Some(code @ Code::TopicAuthorizationFailed))) => {
                Err(Error::Refused { action: "describe the topic", name: topic.into(), code })
            }
            _ => Err(Error::NoTopic(topic.into())),
        }
    }

    /// The first offset that a partition holds, and the one after its last, committed or not.
    pub fn bounds(&self, topic: &str, partition: i32) -> Result<(i64, i64)> {
        // librdkafka goes by what it last heard of the topic, for minutes, even if that was before its creation.
        let is_outdated = |error: &Error| {
            use Code::{LeaderNotAvailable, NotLeaderForPartition, UnknownPartition};
            matches!(
                error,
                Error::Client(KafkaError::MetadataFetch(UnknownPartition | NotLeaderForPartition | LeaderNotAvailable))
            )
        };
        let ask = || match self.probe.ask(|client, patience| client.fetch_watermarks(topic, partition, patience)) {
            Err(error) if is_outdated(&error) => self.partitions(topic).and(Err(error)),
            result => result,
        };
        ask.retry(MOMENT.with_total_delay(Some(PATIENCE))).when(is_outdated).call()
    }

    /// The offset of the first record at or after a time in milliseconds, or else the end.
    pub fn offset_at(&self, topic: &str, partition: i32, time: i64) -> Result<i64> {
        let (_, end) = self.bounds(topic, partition)?;
        let found =
            self.answer(self.probe.consumer().offsets_for_times(one(topic, partition, time.max(0))?, PATIENCE))?;
        Ok(found.elements().first().and_then(|at| offset(at.offset())).unwrap_or(end))
    }

    /// Creates the topics that are missing. Gives all that then exist.
    pub fn create(&self, topics: &[Topic]) -> Result<BTreeSet<String>> {
        let mut existing = self.topics()?;
        let missing: Vec<_> =
            topics.iter().filter(|t| !existing.contains(&t.name)).map(|t| (t, config(t.kind))).collect();
        let new: Vec<NewTopic> = missing
            .iter()
            .map(|(topic, config)| NewTopic {
                name: &topic.name,
                num_partitions: topic.partitions,
                replication: TopicReplication::Fixed(self.settings.replication_factor.map_or(-1, i32::from)),
                config: {
                    let theirs = self.settings.topic_config.iter().map(|(name, value)| (name.as_str(), value.as_str()));
                    let ours = config.iter().map(|(name, value)| (*name, value.as_str()));
                    theirs.chain(ours).collect::<BTreeMap<_, _>>().into_iter().collect()
                },
            })
            .collect();
        if !new.is_empty() {
            check(
                "create the topic",
                self.answer(block_on(self.probe.admin()?.create_topics(&new, &options())))?,
                Code::TopicAlreadyExists,
            )?;
            // The brokers learn of them a little later.
            for pause in MOMENT.with_total_delay(Some(PATIENCE)).build() {
                std::thread::sleep(pause);
                existing = self.topics()?;
                if new.iter().all(|topic| existing.contains(topic.name)) {
                    break;
                }
            }
        }
        existing.extend(topics.iter().map(|topic| topic.name.clone()));
        Ok(existing)
    }

    /// There are none if the broker does not tell.
    pub fn rules(&self, topic: &str) -> Result<Rules> {
        let described = block_on(self.probe.admin()?.describe_configs([&ResourceSpecifier::Topic(topic)], &options()));
        let described = self.answer(described)?.into_iter().flatten().next();
        let setting = |name: &str| described.as_ref()?.get(name)?.value.as_deref();
        Ok(Rules {
            largest: setting("max.message.bytes").and_then(|bytes| bytes.parse().ok()),
            needs_key: setting("cleanup.policy").is_some_and(|policy| policy.contains("compact")),
        })
    }

    /// Sets how long a topic keeps records, and leaves its other settings as they are.
    pub fn set_retention(&self, topic: &str, retention: Option<Duration>) -> Result<()> {
        let (resource, wanted) = (ResourceSpecifier::Topic(topic), milliseconds(retention));
        let refused = |code| Error::Refused { action: "set the retention of", name: topic.into(), code };
        for described in self.answer(block_on(self.probe.admin()?.describe_configs([&resource], &options())))? {
            let described = described.map_err(refused)?;
            if described.get("retention.ms").is_none_or(|entry| entry.value.as_ref() == Some(&wanted)) {
                continue;
            }
            // This call replaces all of a topic's own settings, so they are sent again.
            let own = described.entries.iter().filter(|entry| entry.source == ConfigSource::DynamicTopic);
            let entries = own.filter_map(|entry| Some((entry.name.as_str(), entry.value.as_deref()?))).collect();
            let change = AlterConfig { specifier: resource, entries }.set("retention.ms", &wanted);
            for result in self.answer(block_on(self.probe.admin()?.alter_configs([&change], &options())))? {
                result.map_err(|(_, code)| refused(code))?;
            }
        }
        Ok(())
    }

    /// Deletes a partition's records before an offset.
    pub fn trim(&self, topic: &str, partition: i32, before: i64) -> Result<()> {
        let trimmed =
            self.answer(block_on(self.probe.admin()?.delete_records(&one(topic, partition, before)?, &options())))?;
        Ok(trimmed.elements().iter().try_for_each(|partition| partition.error())?)
    }
}

fn one(topic: &str, partition: i32, offset: i64) -> Result<TopicPartitionList> {
    let mut list = TopicPartitionList::new();
    list.add_partition_offset(topic, partition, Offset::Offset(offset))?;
    Ok(list)
}

pub(crate) fn offset(offset: Offset) -> Option<i64> {
    if let Offset::Offset(number) = offset { Some(number) } else { None }
}

impl Offsets for Admin {
    type Error = Error;

    fn topics(&self) -> Result<BTreeSet<String>> {
        self.topics()
    }

    fn partitions(&self, topic: &str) -> Result<u32> {
        self.partitions(topic)
    }

    fn bounds(&self, topic: &str, partition: i32) -> Result<(i64, i64)> {
        self.bounds(topic, partition)
    }

    fn offset_at(&self, topic: &str, partition: i32, time: i64) -> Result<i64> {
        self.offset_at(topic, partition, time)
    }
}
