//! Reads JSON straight into column builders, in one pass and without a tree.

mod careful;
mod skim;
pub mod write;

use super::builder::Record;
use super::value::Spelling;
use careful::{careful_row, is_too_deep};
pub use careful::{check, list, single, text};

/// Fills row `row` from a JSON object. Columns without a field are left short.
pub fn row(record: &mut Record, row: usize, bytes: &[u8], how: &Spelling) -> Result<(), String> {
    if !is_too_deep(bytes) && skim::row(record, row, bytes, how) {
        return Ok(());
    }
    record.resize(row);
    careful_row(record, row, bytes, how)
}
