//! Runs the plans of stages and archivers: a thread for each segment or table, on a log that is either Kafka or memory.
//!
//! It reaches all else through the traits in [`connector`].

mod archive;
mod commit;
pub mod connector;
mod context;
mod cores;
mod delivery;
mod driver;
mod exchange;
mod handler;
mod health;
mod history;
mod lake;
mod member;
mod metrics;
mod redrive;
mod run;
mod server;
mod task;
mod viewer;
mod watch;

pub use archive::Archiver;
pub use context::{Context, Observer, Options};
pub use health::Health;
pub use lake::lake_error;
pub use metrics::{Metrics, Totals};
pub use run::{STARTING, run_all, run_stages};
pub use server::serve_probes;
pub use tailrace_log::{Error, Result, Stop};
pub use viewer::Viewer;
