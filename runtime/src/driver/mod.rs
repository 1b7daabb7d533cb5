//! Takes the records of a [`Source`](crate::connector::Source) outside Kafka through a stage's first segment.

mod runs;
mod scheduler;
mod session;

pub use session::run;
