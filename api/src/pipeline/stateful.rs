//! The steps that keep state. State belongs to a step's name, so it survives edits to other steps.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::WindowSpec;
use crate::{NAME, Span};

/// Passes the first row to arrive per key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [
    {"rule": "!(has(self.within) && has(self.idleFor))", "message": "set within or idleFor, not both"}
]))]
pub struct Dedupe {
    /// Names the step's state. A renamed step starts without any.
    #[schemars(pattern(NAME), length(max = 40))]
    pub name: String,
    /// The columns of the key.
    #[schemars(length(min = 1, max = 32))]
    pub by: Vec<String>,
    /// Forgets a key this long after the row that passed, in event time. With neither this nor `idleFor`, keys are
    /// kept for ever.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub within: Option<Span>,
    /// Forgets a key this long after its last row, in event time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub idle_for: Option<Span>,
    /// An SQL condition. Only a row for which it holds can pass, but every row keeps its key alive.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub when: Option<String>,
}

/// Aggregates rows per key and window.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Aggregate {
    /// Names the step's state. A renamed step starts without any.
    #[schemars(pattern(NAME), length(max = 40))]
    pub name: String,
    /// The columns of the key. Without any, all rows are aggregated together.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    pub by: Vec<String>,
    /// `{tumble}`, `{hop}`, `{session}`, `{count}`, or `same` for the window that the input rows came from. It adds
    /// the columns `window_start` and `window_end`. Without a window the aggregate runs for ever.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window: Option<WindowSpec>,
    /// SQL expressions over aggregates, such as `sum(amount) AS total, count(*) AS orders`.
    #[schemars(length(min = 1, max = 65536))]
    pub select: String,
    /// `final` gives one row when a window closes, and is the default with a window. `updates` gives a keyed
    /// stream in which each new result replaces the last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub emit: Option<Emit>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Emit {
    Final,
    Updates,
}

/// Adds SQL's window functions per key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Over {
    /// Names the step's state. A renamed step starts without any.
    #[schemars(pattern(NAME), length(max = 40))]
    pub name: String,
    /// The columns of the key.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    pub by: Vec<String>,
    /// An SQL order, such as `day` or `total DESC, id`. In the order of event time, rows leave once and for good
    /// when the watermark has passed them. In any other, later rows correct earlier results.
    #[schemars(length(min = 1, max = 4096))]
    pub order_by: String,
    /// The columns to add, such as `lag(x) AS previous, avg(x) OVER (ROWS 6 PRECEDING) AS mean`.
    #[schemars(length(min = 1, max = 65536))]
    pub select: String,
    /// Forgets a key's rows after this much silence, in event time; its next row starts afresh.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub idle_for: Option<Span>,
}

/// Joins with another stage's stream. At most one of `window`, `within` and `asOf` bounds it, though `asOf` may have
/// a `within`. Two keyed streams need no bound.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Join {
    /// Names the step's state. A renamed step starts without any.
    #[schemars(pattern(NAME), length(max = 40))]
    pub name: String,
    /// The other stage. Its columns follow this stream's; one whose name is taken gets `STAGE_` before it.
    #[schemars(pattern(NAME), length(max = 40))]
    pub with: String,
    /// The columns that must be equal, each as `name` or `ours = theirs`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    pub on: Vec<String>,
    /// The same as `on`, which kubectl and Helm turn into `true` when it has no quotes.
    #[serde(default, rename = "true", skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    pub on_unquoted: Vec<String>,
    /// `inner`, or `left` to keep rows without a partner.
    #[serde(default, rename = "type")]
    pub kind: JoinType,
    /// Joins rows of one window: `{tumble}`, or `same` for the window that both came from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window: Option<WindowSpec>,
    /// Joins rows whose event times are at most this far apart.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub within: Option<Span>,
    /// This stream's event-time column. Each row is joined with the other stream's latest row at that time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub as_of: Option<String>,
}

impl Join {
    /// The pairs of our column and theirs.
    pub fn columns(&self) -> impl Iterator<Item = (&str, &str)> {
        self.on.iter().chain(&self.on_unquoted).map(|pair| {
            let (ours, theirs) = pair.split_once('=').unwrap_or((pair, pair));
            (ours.trim(), theirs.trim())
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum JoinType {
    #[default]
    Inner,
    Left,
}
