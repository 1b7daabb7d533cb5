//! What the operator and the workers share of Kafka: how to connect, which topics to keep, how to read one to its true
//! end, and how groups stand. All calls block.

mod admin;
mod brokers;
mod committed;
mod epoch;
mod identity;
mod members;
mod peek;
mod post;
mod probe;
mod prune;
mod report;
mod sampler;
mod scan;
mod settings;
mod subscriber;

use std::time::Duration;

use rdkafka::ClientContext;
use rdkafka::client::Client;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::producer::{DeliveryResult, ProducerContext};

pub use admin::{Admin, Rules};
pub use brokers::Trust;
pub use committed::{Commit, Commits};
pub use epoch::with_epochs;
pub use identity::{NO_IDENTITY, identity};
pub use members::transactional_ids;
pub use peek::{Bytes, Cursor, Page, Peeked};
pub use report::Report;
pub use sampler::Sampler;
pub use scan::Scan;
pub use settings::{CODECS, MECHANISMS, Settings};
pub use subscriber::Subscriber;

/// The largest message in our topics. The dead letter of the largest record must fit, escaped.
pub const LARGEST_MESSAGE: usize = 8 << 20;
/// How long a call waits for the broker.
pub const PATIENCE: Duration = Duration::from_secs(5);

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("Kafka at {0} does not answer")]
    Unreachable(String),
    #[error("Kafka at {servers} refuses the connection: {why}")]
    Denied { servers: String, why: String },
    #[error("the credentials for Kafka: {0}")]
    Credentials(String),
    #[error("the topic {0} does not exist")]
    NoTopic(String),
    #[error("Kafka would not {action} {name}: {code}")]
    Refused { action: &'static str, name: String, code: RDKafkaErrorCode },
    #[error(transparent)]
    Client(#[from] KafkaError),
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

/// A report of librdkafka without the broker's name before it, and without the time that would make each a new one.
pub fn gist(report: &str) -> &str {
    let words = report.split_once(": ").map_or(report, |(_, words)| words);
    words.split(" (after ").next().unwrap_or(words)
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
