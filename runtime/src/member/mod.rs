//! Reads a topic as a member of a consumer group, and commits what a [`Handler`](crate::handler::Handler) makes of it.

mod assignment;
mod meter;
mod pace;
mod session;
mod slot;
mod start;

pub use session::run;
pub use start::Subscription;
