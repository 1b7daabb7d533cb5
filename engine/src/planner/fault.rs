//! How the planner stops at a problem.

use tailrace_api::{Path, Problem};

/// Stops without a problem where one that was reported before is the cause.
pub(super) type Planned<T> = Result<T, Option<Problem>>;

/// Says that an error is about the part of the manifest at hand.
pub(super) trait Here<T> {
    fn at(self, at: &Path) -> Result<T, Problem>;
}

impl<T, E: ToString> Here<T> for Result<T, E> {
    fn at(self, at: &Path) -> Result<T, Problem> {
        self.map_err(|fault| at.problem(fault))
    }
}
