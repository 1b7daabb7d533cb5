//! How far a rollout has come.

use crate::conditions::Verdict;

#[derive(Default)]
pub struct Outcome {
    /// Whether the Deployments now name the plan.
    pub applied: bool,
    /// What keeps the pipeline from being ready, whatever its pods say.
    pub obstacle: Option<Verdict>,
    /// Whether something is left to remove, or waits for its turn.
    pub unfinished: bool,
}

impl Outcome {
    pub fn is_draining(&self) -> bool {
        self.obstacle.as_ref().is_some_and(|obstacle| obstacle.reason == "Draining")
    }

    pub fn held(obstacle: Verdict) -> Self {
        Self { obstacle: Some(obstacle), ..Self::default() }
    }
}
