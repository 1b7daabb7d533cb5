//! What the server and the driver say to each other.

use serde::{Deserialize, Serialize};
use tailrace_formats::FileReader;
use tokio::sync::oneshot;

/// A file that has arrived whole and passed its check.
pub(super) struct Job {
    pub(super) name: String,
    pub(super) key: Option<String>,
    pub(super) digest: String,
    pub(super) reader: FileReader,
    pub(super) reply: oneshot::Sender<Verdict>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Receipt {
    pub(super) file: String,
    pub(super) sha256: String,
    pub(super) records: usize,
    pub(super) dead_letters: usize,
    pub(super) time: i64,
}

pub(super) enum Verdict {
    Committed(Receipt),
    Repeated(Receipt),
    /// The key was used for this other upload.
    Conflict(Receipt),
}
