//! The names of topics and consumer groups. They are stored in Kafka, so they never change.

use sha2::{Digest, Sha256};
use tailrace_api::DatasetName;

/// What follows a name after a replay. No name has a capital letter.
pub fn generation(number: i32) -> String {
    if number == 0 { String::new() } else { format!("-G{number}") }
}

/// The topic that holds a generation of a dataset.
pub fn dataset_topic(namespace: &str, dataset: &DatasetName, number: i32) -> String {
    format!("tailrace.{namespace}.{}.{}{}", dataset.zone, dataset.name, generation(number))
}

/// The topic in which the writers of a dataset's topic say how far their event time has come.
pub fn watermarks_topic(dataset_topic: &str) -> String {
    format!("{dataset_topic}-Watermarks")
}

pub fn runs_topic(namespace: &str, zone: &str) -> String {
    format!("tailrace.{namespace}.{zone}._runs")
}

pub fn notices_topic(namespace: &str, zone: &str) -> String {
    format!("tailrace.{namespace}.{zone}._tables")
}

/// `prefix` is that of the stage's pipeline.
pub fn triggers_topic(prefix: &str, stage: &str) -> String {
    format!("{prefix}{stage}.triggers")
}

/// What an archiver is called where a stage would be named.
pub const ARCHIVER: &str = "archiver";

/// Of an archiver's Deployment, Service, tokens and volume claim. A Service's name has at most 63 characters.
pub fn archiver(zone: &str) -> String {
    shortened(format!("{zone}-{ARCHIVER}"))
}

/// The Secret that holds a zone's key.
pub fn key_secret(zone: &str) -> String {
    format!("{zone}-zone-key")
}

/// A name that Kubernetes takes for a Service.
pub fn shortened(name: String) -> String {
    if name.len() > 63 { format!("{}-{}", name[..52].trim_end_matches('-'), digest(&name)) } else { name }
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

/// What all generations of a topic have in common.
pub fn without_generation(topic: &str) -> &str {
    topic.rsplit_once("-G").filter(|(_, number)| number.parse::<u32>().is_ok()).map_or(topic, |(base, _)| base)
}

/// Whether a topic holds the rows or the watermarks of a dataset's generation before this one.
pub fn is_earlier(topic: &str, namespace: &str, dataset: &DatasetName, generation: i32) -> bool {
    let (topic, base) =
        (topic.strip_suffix(&watermarks_topic("")).unwrap_or(topic), dataset_topic(namespace, dataset, 0));
    let number = topic.strip_prefix(&base).and_then(|rest| rest.strip_prefix("-G")?.parse().ok());
    number.or((topic == base).then_some(0)).is_some_and(|number: i32| number < generation)
}
