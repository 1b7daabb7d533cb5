//! Records to rows and back.

mod avro;
mod builder;
mod built_in_protos;
mod csv;
mod declared;
mod decode;
mod encode;
mod file;
pub mod frame;
mod header;
mod infer;
mod json;
mod lines;
mod names;
pub mod protobuf;
mod registry;
mod split;
mod style;
mod tombstone;
mod value;

pub use csv::quote_into;
pub use declared::Declared;
pub use decode::{Decoder, UNKNOWN_FIELD};
pub use encode::{Encoder, KeyEncoder, defuse, row_json};
pub use file::{BATCH_BYTES, FileReader, Unreadable};
pub use infer::{Inferred, infer};
pub use lines::Lines;
pub use registry::{OwnDecoder, WireEncoder};
pub use style::header_style;

/// The start of a text, for a message.
pub fn excerpt(text: &str) -> String {
    const LONGEST: usize = 60;
    match text.char_indices().nth(LONGEST) {
        Some((cut, _)) => format!("{:?}…", &text[..cut]),
        None => format!("{text:?}"),
    }
}
