//! The controllers of Pipelines and Zones, the autoscaler and the supervisor.

pub mod autoscale;
mod catalog;
mod census;
mod claim;
mod conditions;
mod config;
pub mod console;
mod context;
mod error;
mod failure;
mod fleet;
mod journals;
mod labels;
mod lease;
mod letters;
mod metrics;
mod pipeline;
mod resource;
mod run;
mod server;
mod store;
mod supervise;
mod term;
mod upgrade;
mod watch;
mod workload;
mod zone;

pub use config::Config;
pub use error::{Error, Result};
pub use labels::{METRICS_PORT, SERVICE_PORT};
pub use lease::NAME as LEASE;
pub use run::run;
