//! The names of topics and consumer groups. They are stored in Kafka, so they never change.

use sha2::{Digest, Sha256};
use tailrace_api::DatasetName;

/// The topic that holds a dataset.
pub fn dataset_topic(namespace: &str, dataset: &DatasetName) -> String {
    format!("tailrace.{namespace}.{}.{}", dataset.zone, dataset.name)
}

/// What all internal topics and groups of a pipeline start with. Names hold no dots, so a dataset's topic has one
/// dot less than any of these, and no pipeline's prefix starts another's.
pub fn prefix(namespace: &str, pipeline: &str) -> String {
    format!("tailrace.{namespace}.pipeline.{pipeline}.")
}

/// Ten hex digits that stand for the content.
pub fn digest(content: impl AsRef<[u8]>) -> String {
    hex::encode(&Sha256::digest(content)[..5])
}
