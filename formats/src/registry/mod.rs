//! Confluent's wire format: a zero, the id of a schema in four bytes, and the value.

mod read;
mod write;

pub use read::{OwnDecoder, Registered, WireDecoder};
pub use write::WireEncoder;
