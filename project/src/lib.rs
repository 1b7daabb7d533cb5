//! Manifests in files: reads them, plans them together, and runs the cases of their `*.test.yaml` files in memory.

mod error;
pub mod keys;
pub mod load;
mod report;
pub mod test;

pub use error::{Error, Result};
pub use report::{FinalRows, describe, printable};
