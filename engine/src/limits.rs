//! The limits of a record.

/// The size of the largest record or row, in bytes.
pub const LARGEST_RECORD: usize = 1 << 20;
pub const DEEPEST_NESTING: usize = 128;
