//! The sources outside Kafka, each run by a [`Driver`](crate::run::driver::Driver).

mod agenda;
mod feed;
mod file;
mod listing;
mod pull;
mod upload;

use tailrace_engine::plan::{Decoding, Op, StagePlan};

use crate::format::{FileReader, Unreadable};
pub use feed::follow;
pub use file::{open as open_file, read_files};
pub use listing::{Found, Listing};
pub use pull::pull;
pub use upload::take_uploads;

/// How a driver's records are decoded.
fn decoding(plan: &StagePlan) -> Decoding {
    let mut steps = plan.segments.iter().flat_map(|segment| &segment.steps);
    let found = steps.find_map(|step| if let Op::Decode(decoding) = &step.op { Some(decoding) } else { None });
    found.cloned().unwrap_or_default()
}

/// Whether a run without a record is a failure.
fn needs_records(plan: &StagePlan) -> bool {
    plan.compares() && plan.runs.as_ref().is_some_and(|runs| !runs.allow_empty)
}

fn begin(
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
fn partition_of(name: &str) -> u32 {
    u32::from_str_radix(&tailrace_engine::names::digest(name)[..7], 16).unwrap_or(0)
}
