//! Files on a disk or on S3 as a source, and a file on a disk as a sink.

mod listing;
pub mod sink;
pub mod source;
