//! The `upload` source. A file is spooled and checked before its transaction begins, so a slow client holds nobody up;
//! then all its records and its `Idempotency-Key` commit together.

mod body;
mod job;
mod refusal;
mod server;
pub mod source;
