//! What a pod tells the operator about itself.

use serde::{Deserialize, Serialize};

/// The answer to `GET /checkup`. A pod and the operator may be of different releases, so every field is optional.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Checkup {
    /// Why it is not at work, unless it is merely starting.
    pub trouble: Option<String>,
    /// No broker has answered it for some seconds.
    pub cut_off: bool,
    /// A computation that waits for nobody has not ended in far more time than any needs.
    pub stalled: bool,
    /// The records a second that it has lately committed from its source.
    pub rate: f64,
}

/// How the last words of a pod begin when it stops before its memory limit.
pub const OUT_OF_MEMORY: &str = "out of memory";

/// The operator serves its console on this port of its pod's loopback address, which only a port-forward reaches.
pub const CONSOLE_PORT: u16 = 9091;
