//! Records to rows and back.

mod builder;
mod csv;
mod decode;
mod encode;
pub mod frame;
mod json;
mod names;
mod split;
mod text;

pub use csv::quote_into;
pub use decode::{Decoder, UNKNOWN_FIELD};
pub use encode::{Encoder, KeyEncoder, row_json};
pub use split::{SplitError, Splitter};

/// The start of a text, for a message.
fn excerpt(text: &str) -> String {
    const LONGEST: usize = 60;
    match text.char_indices().nth(LONGEST) {
        Some((cut, _)) => format!("{:?}…", &text[..cut]),
        None => format!("{text:?}"),
    }
}
