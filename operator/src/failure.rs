//! Why a pod has failed.

use k8s_openapi::api::core::v1::ContainerStateTerminated;
use tailrace_api::OUT_OF_MEMORY;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    Crashed,
    OutOfMemory,
    Deleted,
    Evicted,
    NodeLost,
    Frozen,
    Stalled,
    CutOff,
}

impl Cause {
    pub const ALL: [Self; 8] = [
        Self::Crashed,
        Self::OutOfMemory,
        Self::Deleted,
        Self::Evicted,
        Self::NodeLost,
        Self::Frozen,
        Self::Stalled,
        Self::CutOff,
    ];

    pub fn name(self) -> String {
        format!("{self:?}")
    }

    pub fn because(self, words: impl ToString) -> Failure {
        Failure { cause: self, words: words.to_string() }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Failure {
    pub cause: Cause,
    pub words: String,
}

pub fn death(end: &ContainerStateTerminated) -> Failure {
    let words = end.message.as_deref().map(str::trim).filter(|words| !words.is_empty());
    match (end.reason.as_deref(), words) {
        (Some("OOMKilled"), _) => {
            Cause::OutOfMemory.because("killed at its memory limit; raise pod.resources.limits.memory")
        }
        (_, Some(words)) if words.starts_with(OUT_OF_MEMORY) => Cause::OutOfMemory.because(words),
        (_, Some(words)) => Cause::Crashed.because(words),
        (_, None) => Cause::Crashed.because(format!("its process ended with status {}", end.exit_code)),
    }
}
