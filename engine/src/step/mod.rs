//! The steps, one file each. Those that map row by row are a [`RowStep`]; those with state are an
//! [`Operator`](crate::state::Operator).

pub mod aggregate;
pub mod dedupe;
pub mod expect;
pub mod flatten;
mod globe;
pub mod join;
pub mod late;
pub mod nearby;
pub mod over;
mod project;
pub mod remember;
pub mod sql;
pub mod timing;
pub mod upsert;
pub mod window;

use arrow::array::RecordBatch;

use crate::sql::Mapped;
use crate::{Result, Tables};
pub use project::Project;

/// A step whose results for a row do not depend on other rows.
pub trait RowStep: Send + Sync {
    fn map(&self, batch: &RecordBatch, tables: &Tables) -> Result<Mapped>;

    /// Catches up with changes to the tables. Gives the reasons for which it had to leave table rows out.
    fn refresh(&mut self, _tables: &Tables) -> Result<Vec<String>> {
        Ok(Vec::new())
    }
}
