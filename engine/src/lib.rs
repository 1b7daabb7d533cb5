//! Turns Pipelines into typed plans, and evaluates their steps on Arrow batches.
//!
//! It knows no Kafka, no Kubernetes and no clock: whoever runs a plan brings the rows and says what time it is.

mod codec;
mod error;
mod limits;
pub mod lineage;
pub mod names;
pub mod plan;
pub mod planner;
pub mod protect;
pub mod registered;
mod rows;
pub mod schedule;
pub mod schema;
pub mod settings;
mod sql;
pub mod stable;
pub mod state;
pub mod step;
mod table;
pub mod time;

pub use error::{Error, Result};
pub use limits::{DEEPEST_NESTING, LARGEST_RECORD};
pub use rows::{Cause, Outcome, Rejection, Rows, Tag};
pub use sql::{Clock, Mapped, dialect};
pub use table::{Table, Tables};
