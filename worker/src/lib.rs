//! Runs the plans of stages and archivers: a thread for each segment or table, on a log that is either Kafka or memory.

mod archive;
mod context;
mod cores;
mod format;
mod health;
mod http;
pub mod log;
mod metrics;
mod mysql;
mod postgres;
mod program;
mod run;
mod server;
mod settings;
mod sink;
mod source;
mod tls;
mod viewer;

pub use archive::Archiver;
pub use context::{Context, Observer, Options, Stop, Uploads};
pub use cores::Cores;
pub use format::{Decoder, Encoder, FileReader, Inferred, defuse, infer, protobuf, quote_into};
pub use health::Health;
pub use metrics::{Metrics, Totals};
pub use run::{STARTING, run_all, run_stages};
pub use server::serve_probes;
pub use tls::choose_cryptography;
pub use viewer::Viewer;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The surroundings failed, so the same may work later.
    #[error("{0}")]
    Fault(String),
    #[error("{0}")]
    Fatal(String),
    #[error("stopped")]
    Stopped,
}

impl From<tailrace_engine::Error> for Error {
    fn from(error: tailrace_engine::Error) -> Self {
        Self::Fatal(error.to_string())
    }
}

impl From<arrow::error::ArrowError> for Error {
    fn from(error: arrow::error::ArrowError) -> Self {
        tailrace_engine::Error::from(error).into()
    }
}

impl From<tailrace_kafka::Error> for Error {
    fn from(error: tailrace_kafka::Error) -> Self {
        Self::Fault(error.to_string())
    }
}

impl From<rdkafka::error::KafkaError> for Error {
    fn from(error: rdkafka::error::KafkaError) -> Self {
        tailrace_kafka::Error::from(error).into()
    }
}

impl From<tailrace_lake::Error> for Error {
    fn from(error: tailrace_lake::Error) -> Self {
        match error {
            tailrace_lake::Error::Invalid(why) => Self::Fatal(why),
            passing => Self::Fault(passing.to_string()),
        }
    }
}

impl Error {
    /// For a part whose failure should not stop the others.
    fn into_fault(self) -> Self {
        if let Self::Fatal(message) = self { Self::Fault(message) } else { self }
    }

    /// Says where it happened.
    fn within(self, place: &str) -> Self {
        match self {
            Self::Fault(message) => Self::Fault(format!("{place}: {message}")),
            Self::Fatal(message) => Self::Fatal(format!("{place}: {message}")),
            Self::Stopped => Self::Stopped,
        }
    }
}

/// The time in microseconds.
fn now() -> i64 {
    chrono::Utc::now().timestamp_micros()
}
