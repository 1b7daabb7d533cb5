//! Removes the topics, groups and positions that no plan needs any more.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use futures::executor::block_on;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{Message, TopicPartitionList};
use tailrace_api::Footprint;

use crate::admin::{check, offset, options};
use crate::{Admin, Error, PATIENCE, Quiet, Result, Scan, position_prefix};

impl Admin {
    /// Whether a group has committed all of a topic's records. Markers and aborted records do not count.
    pub fn is_drained(&self, topic: &str, group: &str) -> Result<bool> {
        let mut partitions = TopicPartitionList::new();
        match self.partitions(topic) {
            Err(Error::NoTopic(_)) => return Ok(true),
            count => partitions.add_partition_range(topic, 0, count? as i32 - 1),
        }
        let asker: BaseConsumer<Quiet> = self.settings.consumer(group).create_with_context(Quiet)?;
        let committed = self.answer(asker.committed_offsets(partitions, PATIENCE))?;
        let starts: Vec<_> = committed.elements().iter().map(|at| (at.partition(), offset(at.offset()))).collect();
        let (mut scan, began) = (Scan::new(self, topic, &starts, false)?, Instant::now());
        while !scan.caught_up() {
            if scan.next(Duration::from_millis(50))?.is_some() || began.elapsed() > PATIENCE {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn delete(&self, topics: &[String]) -> Result<()> {
        let names: Vec<&str> = topics.iter().map(String::as_str).collect();
        let results = self.answer(block_on(self.probe.admin()?.delete_topics(&names, &options())))?;
        check("delete the topic", results, Code::UnknownTopicOrPartition)
    }

    pub fn delete_where(&self, is_stale: impl Fn(&str) -> bool) -> Result<()> {
        let stale: Vec<String> = self.topics()?.into_iter().filter(|topic| is_stale(topic)).collect();
        if stale.is_empty() { Ok(()) } else { self.delete(&stale) }
    }

    /// Removes the topics and groups under a pipeline's prefix, other than those that are `kept`.
    pub fn prune(&self, prefix: &str, kept: &Footprint) -> Result<()> {
        let stale = |name: &String| name.starts_with(prefix) && !kept.topics.contains(name);
        let stale: Vec<String> = self.topics()?.into_iter().filter(stale).collect();
        if !stale.is_empty() {
            kept.positions.iter().try_for_each(|positions| self.forget_positions(positions, &stale))?;
            self.delete(&stale)?;
        }
        let groups = self.answer(self.probe.consumer().fetch_group_list(None, PATIENCE))?;

        let stale: Vec<&str> = groups
            .groups()
            .iter()
            .map(|g| g.name())
            .filter(|g| g.starts_with(prefix) && !kept.groups.contains(*g))
            .collect();
        if stale.is_empty() {
            return Ok(());
        }
        // A request to a coordinator should seldom time out; committed.rs says why.
        let patient = options().request_timeout(Some(24 * PATIENCE));
        check(
            "delete the group",
            self.answer(block_on(self.probe.admin()?.delete_groups(&stale, &patient)))?,
            Code::GroupIdNotFound,
        )
    }

    /// An edit that is undone brings a topic back under its old name, where the old positions would skip records.
    fn forget_positions(&self, positions: &str, topics: &[String]) -> Result<()> {
        let prefixes: Vec<String> = topics.iter().map(|topic| position_prefix(topic)).collect();
        let (mut scan, began, mut keys) =
            (Scan::new(self, positions, &[(0, None)], false)?, Instant::now(), BTreeMap::new());
        while !scan.caught_up() {
            if began.elapsed() > 6 * PATIENCE {
                return Err(Error::Unreachable(self.settings.bootstrap_servers.clone()));
            }
            if let Some(message) = scan.next(Duration::from_millis(50))?
                && let Some(key) = message.key().filter(|key| prefixes.iter().any(|p| key.starts_with(p.as_bytes())))
            {
                keys.insert(key.to_vec(), message.payload().is_some());
            }
        }
        keys.retain(|_, held| *held);
        if keys.is_empty() {
            return Ok(());
        }
        let id = format!("{positions}.prune");
        let producer: BaseProducer<Quiet> =
            self.settings.client().set("transactional.id", id).create_with_context(Quiet)?;
        producer.init_transactions(2 * PATIENCE)?;
        producer.begin_transaction()?;
        for key in keys.keys() {
            producer.send(BaseRecord::<_, ()>::to(positions).key(key)).map_err(|(error, _)| error)?;
        }
        Ok(producer.commit_transaction(2 * PATIENCE)?)
    }
}
