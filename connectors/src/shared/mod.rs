//! What several connectors have in common.

pub mod changes;
pub mod feed;
pub mod intake;
pub mod lines;
pub mod polled;
pub mod spool;
pub mod sql_sink;
