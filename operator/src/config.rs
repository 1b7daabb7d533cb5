//! What the chart decides.

use tailrace_api::PodSettings;

/// The settings of one replica of the operator.
#[derive(Clone, Debug)]
pub struct Config {
    /// The operator's own.
    pub namespace: String,
    /// Those that it serves; without any, all.
    pub namespaces: Vec<String>,
    /// Tells this replica from the others.
    pub identity: String,
    pub kafka: tailrace_kafka::Settings,
    /// The Secret, in each namespace, with the pods' credentials for Kafka.
    pub kafka_secret: Option<String>,
    /// The image that holds this release of `tailrace`.
    pub image: String,
    pub image_pull_policy: String,
    /// Lies under each pipeline's `pod`.
    pub pod: PodSettings,
    /// Whether pods get the annotations `prometheus.io/…`.
    pub scrape_annotations: bool,
}
