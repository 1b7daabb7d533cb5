//! The ways in which work ends early.

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call on the log, or any work that depends on one, has not been done. It decides what happens next.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The surroundings failed, so the same may work later.
    #[error("{0}")]
    Fault(String),
    /// Trying again cannot help, so the process ends.
    #[error("{0}")]
    Fatal(String),
    /// The process was told to stop.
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

impl Error {
    /// For a part whose failure should not stop the others.
    pub fn into_fault(self) -> Self {
        if let Self::Fatal(message) = self { Self::Fault(message) } else { self }
    }

    /// Says where it happened.
    pub fn within(self, place: &str) -> Self {
        match self {
            Self::Fault(message) => Self::Fault(format!("{place}: {message}")),
            Self::Fatal(message) => Self::Fatal(format!("{place}: {message}")),
            Self::Stopped => Self::Stopped,
        }
    }
}

impl From<tailrace_formats::Error> for Error {
    fn from(error: tailrace_formats::Error) -> Self {
        match error {
            tailrace_formats::Error::Unavailable(why) => Self::Fault(why),
            tailrace_formats::Error::Invalid(why) => Self::Fatal(why),
        }
    }
}
