//! What a worker says about its load, in the metadata of each offset that it commits.

use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    /// The seconds of work that one offset has lately taken.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cost: Option<f32>,
    /// The records that one offset has lately held. A transaction's marker has none, and an internal message many.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub records: Option<f32>,
    /// The position, in its segment, of the step that has lately taken most of that work.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slowest: Option<u16>,
    /// The share of its memory limit that the pod uses.
    pub memory: f32,
    /// When, in microseconds since the epoch, the partition has something to do even without input.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deadline: Option<i64>,
    /// The offset up to which the partition has taken the watermarks of its dataset's writers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub watermarks: Option<i64>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    #[serde(flatten)]
    report: Report,
}

impl Report {
    pub fn to_metadata(self) -> String {
        serde_json::to_string(&Stored { version: VERSION, report: self }).unwrap_or_default()
    }

    /// Another tool may have committed the offset, so anything else is simply no report.
    pub fn from_metadata(metadata: &[u8]) -> Option<Self> {
        serde_json::from_slice(metadata).ok().filter(|stored: &Stored| stored.version == VERSION).map(|s| s.report)
    }
}
