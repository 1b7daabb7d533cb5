//! What the rows of a keyed source need before they meet their state.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array};
use tailrace_engine::Rows;
use tailrace_formats::frame::widen;
use tailrace_formats::{Meta, Records};

use crate::Result;

pub fn mark_deleted(mut rows: Rows, column: usize) -> Rows {
    for (tag, deleted) in rows.tags.iter_mut().zip(rows.batch.column(column).as_boolean()) {
        tag.retract |= deleted == Some(true);
    }
    rows
}

/// A record that no driver has numbered has its timestamp in place of a number.
pub fn number(rows: Rows, records: &Records) -> Result<Rows> {
    let meta = rows.tags.iter().map(|tag| tag.record.map(|record| &records.meta[record as usize]));
    let numbers = meta.map(|meta| meta.map_or(0, Meta::born));
    let partitions: ArrayRef = Arc::new(Int64Array::from_value(records.partition.into(), rows.len()));
    let batch =
        widen(&rows.batch, [("_lane", partitions), ("_number", Arc::new(Int64Array::from_iter_values(numbers)))])?;
    Ok(Rows { batch, tags: rows.tags })
}
