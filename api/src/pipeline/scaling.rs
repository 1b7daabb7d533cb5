//! What a user says about the number of a stage's workers.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Span;

/// Bounds for the number of workers, which follows the lag.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [
    {"rule": "!has(self.max) || self.min <= self.max", "message": "min is above max"}
]))]
pub struct Scaling {
    /// The number of workers that always run. With 0, an idle stage has no pod, and its next record waits a few
    /// seconds for one.
    #[serde(default)]
    #[schemars(range(min = 0, max = 1024))]
    pub min: i32,
    /// The most workers. There are never more than partitions with work, unless `min` says so.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 1024))]
    pub max: Option<i32>,
    /// The time in which the workers should clear a lag, beside what arrives; at least 1s. A stage shrinks when it has
    /// needed fewer for twice this time, but after 10s at the earliest and 2m at the latest.
    #[serde(default = "default_catch_up")]
    pub catch_up: Span,
}

fn default_catch_up() -> Span {
    Span::millis(30_000)
}

impl Default for Scaling {
    fn default() -> Self {
        Self { min: 0, max: None, catch_up: default_catch_up() }
    }
}

impl Scaling {
    /// The allowed number of workers that is nearest to `wanted`.
    pub fn bound(&self, wanted: i32) -> i32 {
        wanted.min(self.max.unwrap_or(i32::MAX)).max(self.min)
    }
}
