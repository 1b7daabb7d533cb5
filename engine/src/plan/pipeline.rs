//! The plans of a pipeline's stages, with the topics and datasets that they share.

use std::collections::{BTreeMap, BTreeSet};

use tailrace_api::{DatasetName, Footprint, Topic};

use super::stage::StagePlan;
use crate::settings::DatasetContent;

#[derive(Clone, Debug)]
pub struct PipelinePlan {
    pub name: String,
    pub stages: Vec<StagePlan>,
    /// The topics that it writes, which are created if they are missing.
    pub topics: Vec<Topic>,
    pub dead_letters: String,
    pub reads: BTreeSet<DatasetName>,
    pub writes: BTreeMap<DatasetName, DatasetContent>,
    /// What each dataset that it writes is made of.
    pub sources: BTreeMap<DatasetName, BTreeSet<String>>,
    /// The topics of those that may hold rows from these sources, should the pipeline be new.
    pub filled: BTreeMap<String, Filled>,
}

/// A dataset that an earlier pipeline may have written.
#[derive(Clone, Debug, PartialEq)]
pub struct Filled {
    pub dataset: DatasetName,
    /// Whether its table is known to have rows. Those stay when Kafka loses the topic.
    pub is_archived: bool,
}

impl PipelinePlan {
    pub fn footprint(&self) -> Footprint {
        Footprint {
            topics: self.topics.iter().map(|topic| topic.name.clone()).collect(),
            groups: self.stages.iter().flat_map(StagePlan::groups).map(String::from).collect(),
            positions: self.stages.iter().map(|stage| stage.positions.clone()).collect(),
        }
    }
}
