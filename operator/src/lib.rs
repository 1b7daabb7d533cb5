//! The controllers of Pipelines and Zones.

mod catalog;
mod claim;
mod conditions;
mod context;
mod pipeline;
mod server;
mod zone;

use std::sync::Arc;

use tailrace_api::PodSettings;
use tokio::net::TcpListener;

use context::Context;

/// What the chart decides.
#[derive(Clone, Debug)]
pub struct Config {
    /// The operator's own.
    pub namespace: String,
    pub kafka: tailrace_kafka::Settings,
    /// The image that holds this release of `tailrace`.
    pub image: String,
    pub image_pull_policy: String,
    /// Lies under each pipeline's `pod`.
    pub pod: PodSettings,
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", explain(.0))]
    Kubernetes(#[from] kube::Error),
    #[error(transparent)]
    Kafka(#[from] tailrace_kafka::Error),
    #[error("the {kind} {name} exists and does not belong to this pipeline; rename the stage, or remove it")]
    Taken { kind: String, name: String },
    #[error("{0}")]
    Internal(String),
}

fn explain(error: &kube::Error) -> String {
    match error {
        kube::Error::Api(status) => status.message.clone(),
        other => other.to_string(),
    }
}

impl Error {
    fn internal(error: impl ToString) -> Self {
        Self::Internal(error.to_string())
    }

    /// The reason of a condition.
    fn reason(&self) -> &'static str {
        match self {
            Self::Kafka(tailrace_kafka::Error::Unreachable(_)) => "BrokerUnavailable",
            Self::Kafka(_) => "BrokerRefused",
            Self::Taken { .. } => "NameTaken",
            Self::Kubernetes(_) | Self::Internal(_) => "ApplyFailed",
        }
    }
}

/// Runs until SIGTERM or SIGINT. If any part ends, all do, so the operator never seems well while half of it is gone.
pub async fn run(config: Config, probes: TcpListener) -> Result<()> {
    let cx = Arc::new(Context::new(kube::Client::try_default().await?, config)?);
    tokio::select! {
        () = pipeline::control(cx.clone()) => Ok(()),
        () = zone::control(cx.clone()) => Ok(()),
        () = claim::control(cx.clone()) => Ok(()),
        result = server::serve(probes, cx) => result.map_err(Error::internal),
    }
}
