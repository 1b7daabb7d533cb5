//! Seeded inputs for the `cars` and `plugs` samples.

pub mod cars;
pub mod plugs;
