//! PostgreSQL, as a source and as a sink.

mod connection;
pub mod sink;
pub mod source;
mod statements;
