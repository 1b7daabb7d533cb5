//! The columns of a typed stream. Each SQL type has one Arrow type, so a schema can be written as SQL and read back.

mod columns;
mod digits;
pub mod floats;
mod matching;
mod parse;
mod range;
mod types;

pub use columns::{Columns, ORIGIN_COLUMNS, convert};
pub use digits::Digits;
pub use matching::{fits, fold};
pub use range::in_range;
pub use types::{children, is_zoned, list, listed, map, map_value, quoted, timestamp, type_name};
