//! Turns Pipelines into typed plans, and evaluates their steps on Arrow batches.
//!
//! It knows no Kafka, no Kubernetes and no clock: whoever runs a plan brings the rows and says what time it is.

mod codec;
pub mod lineage;
pub mod names;
pub mod plan;
pub mod protect;
pub mod registered;
mod rows;
pub mod schedule;
pub mod schema;
mod sql;
pub mod stable;
pub mod state;
pub mod step;
mod table;
pub mod time;

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;

pub use rows::{Cause, Outcome, Rejection, Rows, Tag};
pub use sql::{Clock, dialect};
pub use table::{Table, Tables};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    #[error("{}", sql::explain_arrow(.0))]
    Arrow(#[from] ArrowError),
    #[error("{}", sql::explain(.0))]
    DataFusion(#[from] DataFusionError),
}

impl From<String> for Error {
    fn from(message: String) -> Self {
        Self::Invalid(message)
    }
}

impl From<&str> for Error {
    fn from(message: &str) -> Self {
        Self::Invalid(message.into())
    }
}
