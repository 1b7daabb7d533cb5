//! What the operator and the workers share of Kafka: how to connect, which topics to keep, how to read one to its true
//! end, and how groups stand. All calls block.

mod admin;
mod committed;
mod identity;
mod members;
mod post;
mod report;
mod sampler;
mod scan;

use std::time::Duration;

use rdkafka::client::Client;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::producer::{DeliveryResult, ProducerContext};
use rdkafka::{ClientConfig, ClientContext};

pub use admin::{Admin, Rules};
pub use committed::{Commit, Commits};
pub use members::transactional_id;
pub use report::Report;
pub use sampler::Sampler;
pub use scan::Scan;

/// The largest message in our topics. The dead letter of the largest record must fit, escaped.
pub const LARGEST_MESSAGE: usize = 8 << 20;
/// How long a call waits for the broker.
pub const PATIENCE: Duration = Duration::from_secs(5);

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("Kafka at {0} does not answer")]
    Unreachable(String),
    #[error("the topic {0} does not exist")]
    NoTopic(String),
    #[error("Kafka would not {action} {name}: {code}")]
    Refused { action: &'static str, name: String, code: RDKafkaErrorCode },
    #[error(transparent)]
    Client(#[from] KafkaError),
}

/// How to reach a Kafka cluster.
#[derive(Clone, Debug)]
pub struct Settings {
    pub bootstrap_servers: String,
}

impl Settings {
    pub fn client(&self) -> ClientConfig {
        let mut config = ClientConfig::new();
        config
            .set("bootstrap.servers", &self.bootstrap_servers)
            .set("client.id", "tailrace")
            .set("allow.auto.create.topics", "false")
            .set("socket.nagle.disable", "true")
            .set("retry.backoff.ms", "10")
            // Half of this is also the least time between a new client's first two connections.
            .set("reconnect.backoff.ms", "20")
            .set("reconnect.backoff.max.ms", "1000")
            .set("topic.metadata.refresh.interval.ms", "30000")
            .set_log_level(RDKafkaLogLevel::Warning);
        if let Ok(contexts) = std::env::var("TAILRACE_KAFKA_DEBUG") {
            config.set("debug", contexts).set_log_level(RDKafkaLogLevel::Debug);
        }
        config
    }

    pub fn consumer(&self, group: &str) -> ClientConfig {
        let mut config = self.client();
        config
            .set("group.id", group)
            .set("isolation.level", "read_committed")
            .set("enable.auto.commit", "false")
            .set("enable.auto.offset.store", "false")
            .set("enable.partition.eof", "true")
            // Any other value skips records in silence when an offset has left the retention.
            .set("auto.offset.reset", "error")
            // The default stalls a fast reader for a second whenever its queue was full.
            .set("fetch.queue.backoff.ms", "10")
            .set("fetch.wait.max.ms", "100")
            .set("fetch.error.backoff.ms", "50")
            .set("queued.max.messages.kbytes", "16384");
        config
    }

    /// For a static member of a group. The operator takes a dead one's place with the same settings.
    pub fn member(&self, group: &str, member: &str) -> ClientConfig {
        let mut config = self.consumer(group);
        config
            .set("group.protocol", "classic")
            .set("partition.assignment.strategy", "cooperative-sticky")
            .set("group.instance.id", member)
            .set("session.timeout.ms", "10000")
            // A member learns of a rebalance from its next heartbeat.
            .set("heartbeat.interval.ms", "100")
            // Only a timer wakes librdkafka for that more than once a second. No offset is stored, so none is committed.
            .set("enable.auto.commit", "true")
            .set("auto.commit.interval.ms", "25")
            // A restore happens between two polls, as does the wait for a sink or an API that is down.
            .set("max.poll.interval.ms", "86400000");
        config
    }

    fn explain(&self, error: KafkaError) -> Error {
        use RDKafkaErrorCode::{AllBrokersDown, BrokerTransportFailure, OperationTimedOut};
        match error.rdkafka_error_code() {
            Some(BrokerTransportFailure | AllBrokersDown | OperationTimedOut) => {
                Error::Unreachable(self.bootstrap_servers.clone())
            }
            _ => error.into(),
        }
    }
}

/// Gives a new producer a lasting connection by asking about any `topic`. librdkafka drops its first connection after
/// the first answer, and to start transactions without one costs half a second.
pub fn connect<C: ClientContext>(client: &Client<C>, topic: &str) -> KafkaResult<()> {
    (0..2).try_for_each(|_| client.fetch_metadata(Some(topic), PATIENCE).map(drop))
}

/// What starts the key of each position in a topic. A position goes when its topic does.
pub fn position_prefix(topic: &str) -> String {
    format!("{topic} ")
}

/// Keeps librdkafka's chatter about connections out of the log. What fails for good is reported by the call it fails.
pub struct Quiet;

impl ClientContext for Quiet {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        tracing::debug!(facility, "{message}");
    }

    fn error(&self, error: KafkaError, reason: &str) {
        tracing::debug!(%error, "{reason}");
    }
}

impl ConsumerContext for Quiet {}

impl ProducerContext for Quiet {
    type DeliveryOpaque = ();

    fn delivery(&self, _: &DeliveryResult, (): ()) {}
}

/// Whether librdkafka gets over this error of a consumer by itself.
pub fn passes(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{AllBrokersDown, BrokerTransportFailure, OperationTimedOut, PollExceeded, Resolve};
    matches!(
        error,
        KafkaError::MessageConsumption(
            AllBrokersDown | BrokerTransportFailure | OperationTimedOut | PollExceeded | Resolve
        )
    )
}
