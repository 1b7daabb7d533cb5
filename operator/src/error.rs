//! What can go wrong in a reconcile.

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", explain(.0))]
    Kubernetes(#[from] kube::Error),
    #[error(transparent)]
    Kafka(#[from] tailrace_kafka::Error),
    #[error("the {kind} {name} exists and belongs to something else; remove that, or choose another name")]
    Taken { kind: String, name: String },
    #[error("{0}")]
    Internal(String),
}

pub fn explain(error: &kube::Error) -> String {
    match error {
        kube::Error::Api(status) => status.message.clone(),
        other => other.to_string(),
    }
}

impl Error {
    pub fn internal(error: impl ToString) -> Self {
        Self::Internal(error.to_string())
    }

    /// The reason of a condition.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Kafka(tailrace_kafka::Error::Unreachable(_)) => "BrokerUnavailable",
            Self::Kafka(_) => "BrokerRefused",
            Self::Taken { .. } => "NameTaken",
            Self::Kubernetes(_) | Self::Internal(_) => "ApplyFailed",
        }
    }
}
