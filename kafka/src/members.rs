//! Ends a dead member's transaction and its place in its group, so that nobody waits for either to time out.
//! librdkafka has no call for these, so a client briefly acts under the dead member's names.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext, Rebalance};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{BaseProducer, Producer};

use crate::{Admin, Error, PATIENCE, Quiet, Result, Subscriber};

/// A member uses two in turn. A driver has one, which is simply its group.
pub fn transactional_ids(group: &str, member: &str) -> [String; 2] {
    [1, 2].map(|turn| format!("{group}/{member}/{turn}"))
}

/// Notes that the group has taken it in.
#[derive(Default)]
struct Joined(AtomicBool);

impl ClientContext for Joined {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        Quiet.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        Quiet.error(error, reason);
    }
}

impl ConsumerContext for Joined {
    fn post_rebalance(&self, _: &BaseConsumer<Self>, _: &Rebalance<'_>) {
        self.0.store(true, Relaxed);
    }
}

impl Admin {
    /// The names of a group's members.
    pub fn members(&self, group: &str) -> Result<Vec<String>> {
        let list = self.answer(self.probe.consumer().fetch_group_list(Some(group), PATIENCE))?;
        // The broker makes a static member's id of its name, a hyphen and a UUID.
        let name = |id: &str| Some(id.rsplitn(6, '-').nth(5)?.to_owned());
        Ok(list.groups().iter().flat_map(|group| group.members()).filter_map(|member| name(member.id())).collect())
    }

    /// Aborts the open transaction of a producer, which can then commit nothing more.
    pub fn fence(&self, transactional_id: &str) -> Result<()> {
        let producer: BaseProducer<Quiet> =
            self.settings.client().set("transactional.id", transactional_id).create_with_context(Quiet)?;
        self.answer(producer.init_transactions(PATIENCE))
    }

    /// Takes a member out of its group, which gives its partitions to the others. The stand-in asks for a `topic` that
    /// the group does not read, so that a rebalance which is under way gives it none of them.
    pub fn evict(&self, group: &str, topic: &str, member: &str) -> Result<()> {
        let stand_in = Subscriber::new(self.settings.member(group, member).create_with_context(Joined::default())?);
        stand_in.subscribe(&[topic])?;
        let began = Instant::now();
        while !stand_in.context().0.load(Relaxed) {
            if began.elapsed() > PATIENCE {
                let code = RDKafkaErrorCode::RebalanceInProgress;
                return Err(Error::Refused { action: "remove the member", name: member.into(), code });
            }
            stand_in.poll(Duration::from_millis(5));
        }
        // A static member that merely closes stays in its group.
        stand_in.unsubscribe();
        let began = Instant::now();
        while began.elapsed() < Duration::from_millis(200) {
            stand_in.poll(Duration::from_millis(5));
        }
        Ok(())
    }
}
