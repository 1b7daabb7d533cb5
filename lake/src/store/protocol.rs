//! What an archiver's file server and its clients say to each other.

use serde::{Deserialize, Serialize};

/// The header that describes the file and the range in a response.
pub const ABOUT: &str = "tailrace-file";

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Ask {
    pub path: String,
    /// In a listing: only what comes after this.
    pub after: String,
    /// Without `to` it is the rest of the file. Without `from`, `to` counts from its end.
    pub from: Option<u64>,
    pub to: Option<u64>,
    pub head: bool,
    pub replace: bool,
}

/// A file's path, size and time in milliseconds.
pub type Listed = (String, u64, i64);
