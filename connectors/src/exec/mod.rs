//! A user's program, as a source and as a step.

mod conversation;
mod program;
pub mod source;
pub mod step;
