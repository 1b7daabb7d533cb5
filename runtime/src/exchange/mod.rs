//! How rows and watermarks pass from one segment to the next, through an internal topic or a dataset.

pub mod link;
pub mod pieces;
pub mod stamps;
