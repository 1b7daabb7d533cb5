//! The `Pipeline` and `Zone` resources, and the few terms that the other crates share. The resources' doc comments
//! become the descriptions that `kubectl explain` shows.

mod checkup;
mod dataset;
pub mod manifest;
mod pipeline;
mod problem;
pub mod retry;
mod span;
mod topic;
mod zone;

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::CustomResourceDefinition;
use kube::CustomResourceExt;

pub use checkup::{CONSOLE_PORT, Checkup, OUT_OF_MEMORY};
pub use dataset::DatasetName;
pub use pipeline::*;
pub use problem::{Path, Problem, did_you_mean, nearest};
pub use span::Span;
pub use topic::{Footprint, Offsets, Topic, TopicKind};
pub use zone::*;

/// The pattern of the names of pipelines, stages and zones: a DNS label that starts with a letter.
pub const NAME: &str = "^[a-z]([-a-z0-9]*[a-z0-9])?$";

/// The definitions that the chart installs.
pub fn crds() -> [CustomResourceDefinition; 2] {
    [Pipeline::crd(), Zone::crd()]
}
