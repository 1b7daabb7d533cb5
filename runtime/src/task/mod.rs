//! Takes each partition's records through the steps of a segment, and keeps its time and state.

mod chain;
mod changelog;
mod decoder;
mod keyed;
mod output;
mod partition;
mod processor;
mod rejects;
mod stopwatch;
mod tables;

pub use chain::Chain;
pub use partition::{Saved, Task};
pub use processor::Processor;
