//! All that the runtime and a connector know of each other.
//!
//! A [`Source`] brings records from outside Kafka, and a [`Sink`] takes committed rows there. The runtime asks
//! [`Connectors`] for the ones that a plan names.

mod factory;
mod host;
mod mode;
mod sink;
mod source;

pub use factory::{Connectors, Lookup, Port, Registry};
pub use host::Host;
pub use mode::Mode;
pub use sink::{Refuse, Saved, Sink};
pub use source::{Ingest, Intake, Runs, Source};
pub use tailrace_log::now;
