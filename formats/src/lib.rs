//! Turns bytes into rows and back: messages, files as people save them, and the frames of internal topics.
//!
//! It opens no connection. Whoever calls it brings the bytes, and the schemas that messages name.

mod avro;
mod builder;
mod built_in_protos;
mod csv;
mod declared;
mod decode;
mod encode;
mod error;
mod excerpt;
mod file;
pub mod frame;
mod header;
mod infer;
mod json;
mod lines;
mod names;
pub mod protobuf;
mod records;
mod registry;
mod split;
mod style;
mod tombstone;
mod value;

pub use csv::quote_into;
pub use declared::Declared;
pub use decode::{Decoder, UNKNOWN_FIELD};
pub use encode::{Encoder, KeyEncoder, defuse, row_json};
pub use error::{Error, Result};
pub use excerpt::excerpt;
pub use file::{BATCH_BYTES, FileReader, Unreadable};
pub use infer::{Inferred, infer};
pub use lines::Lines;
pub use records::{File, Headers, Meta, Records, RecordsBuilder, Room};
pub use registry::{OwnDecoder, Registered, WireEncoder};
pub use style::header_style;
