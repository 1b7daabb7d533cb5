//! The engine's behaviour, on a log in memory. It needs no connector, operator or binary, so it is quick after an edit.
//! The tests are one program, because each would link all of DataFusion again.

#![allow(clippy::unwrap_used)]

mod cases;
mod harness;
mod names;
mod plans;
mod properties;
