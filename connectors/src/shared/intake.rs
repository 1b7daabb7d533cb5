//! How a source opens a file for its driver.

use tailrace_engine::plan::{Decoding, StagePlan};
use tailrace_formats::{FileReader, Unreadable};

/// How a driver's records are decoded.
pub fn decoding(plan: &StagePlan) -> Decoding {
    plan.decoding().cloned().unwrap_or_default()
}

/// Whether a run without a record is a failure.
pub fn needs_records(plan: &StagePlan) -> bool {
    plan.compares() && plan.runs.as_ref().is_some_and(|runs| !runs.allow_empty)
}

pub fn begin(
    name: &str,
    content: std::fs::File,
    decoding: &Decoding,
    needs_records: bool,
) -> Result<FileReader, Unreadable> {
    let mut reader = FileReader::open(name, content, decoding)?;
    if needs_records && !reader.has_more() {
        return Err(Unreadable::Content("the snapshot is empty; set allowEmpty if it may delete all rows".into()));
    }
    Ok(reader)
}

/// Files spread over the partitions by name, so a corrected file follows the one that it corrects.
pub fn partition_of(name: &str) -> u32 {
    u32::from_str_radix(&tailrace_engine::names::digest(name)[..7], 16).unwrap_or(0)
}
