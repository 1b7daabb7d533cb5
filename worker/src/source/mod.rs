//! The sources outside Kafka, each run by a [`Driver`](crate::run::driver::Driver).

mod agenda;
mod file;
mod listing;
mod pull;
mod upload;

use std::io::Read;
use std::sync::Arc;

use tailrace_engine::plan::{Decoding, LARGEST_RECORD, Op, StagePlan};

use crate::format::{Decoder, SplitError, Splitter};
use crate::log::File;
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

/// Starts to read a file. A header that does not fit fails the file, and not each of its rows.
fn begin<'a>(
    name: &str,
    content: impl Read + Send + 'a,
    decoding: &Decoding,
    needs_records: bool,
) -> Result<(Splitter<'a>, Arc<File>), SplitError> {
    let mut splitter = Splitter::new(content, decoding.format, decoding.header)?;
    if let Some(header) = &splitter.header {
        if header.len() > LARGEST_RECORD / 16 {
            return Err(SplitError::Unreadable("the header is larger than 64 KiB".into()));
        }
        Decoder::new(decoding).check_header(header).map_err(SplitError::Unreadable)?;
    }
    if needs_records && !splitter.has_more()? {
        return Err(SplitError::Unreadable("the snapshot is empty; set allowEmpty if it may delete all rows".into()));
    }
    let file = Arc::new(File { name: name.into(), header: splitter.header.clone() });
    Ok((splitter, file))
}

/// Files spread over the partitions by name, so a corrected file follows the one that it corrects.
fn partition_of(name: &str) -> u32 {
    u32::from_str_radix(&tailrace_engine::names::digest(name)[..7], 16).unwrap_or(0)
}
