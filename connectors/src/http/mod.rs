//! HTTP: an API or a URL as a source, a look-up for each row, and a webhook as a sink.

mod address;
pub mod client;
pub mod lookup;
pub mod sink;
pub mod source;
pub mod web;
