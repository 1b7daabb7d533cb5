//! All that talks to the world outside Kafka and the lake: sources, sinks, look-ups and the schema registry.
//!
//! Each kind has a file or a folder, and a line in [`Builtin`]. They know of the runtime only what
//! [`tailrace_runtime::connector`] says.

mod amqp;
mod builtin;
mod cassandra;
mod exec;
mod file;
mod http;
mod log;
mod mongodb;
mod mqtt;
mod mysql;
mod postgres;
mod registry;
mod shared;
mod tcp;
mod tls;
mod upload;
mod variables;

pub use builtin::Builtin;
pub use tls::choose_cryptography;
