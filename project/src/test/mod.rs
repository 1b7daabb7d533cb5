//! Runs pipelines on given rows, and compares with expected ones.

mod case;
mod compare;
mod rehearse;

pub use case::{Case, Suite};
pub use rehearse::{MakeConnectors, Rehearsal};
