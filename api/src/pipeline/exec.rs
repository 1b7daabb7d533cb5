//! User code, as a source and as a step. Its standard error goes to the log.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Span;

/// A program whose standard output holds the records.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ExecSource {
    /// The program and its arguments. No shell is involved.
    #[schemars(length(min = 1, max = 256))]
    pub command: Vec<String>,
    /// Takes each line as it comes, and starts the program again when it ends. Otherwise each run starts it, and its
    /// output counts only if it exits with 0.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub stream: bool,
    /// The program is killed when a run has taken this long (by default 15m), or when a stream has been silent for this
    /// long (by default never).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout: Option<Span>,
}

/// A program that reads rows from standard input, and writes one answer for each to standard output.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Exec {
    /// The program and its arguments. No shell is involved.
    #[schemars(length(min = 1, max = 256))]
    pub command: Vec<String>,
    /// The columns that an answer fills, by name.
    #[schemars(length(min = 1, max = 65536))]
    pub schema: String,
    /// The input's columns that pass unchanged, before those of `schema`. A keyed stream keeps its key only so.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 1024))]
    pub keep: Vec<String>,
    /// `json`: a row is a line, and its answer a line with an object, a list of objects, or `null` to drop it. `arrow`:
    /// both sides are an Arrow IPC stream, and a batch is answered by as many rows.
    #[serde(default)]
    pub format: ExecFormat,
    /// The program is started again when it owes an answer for this long.
    #[serde(default = "super::source::one_minute")]
    pub timeout: Span,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ExecFormat {
    #[default]
    Json,
    Arrow,
}
