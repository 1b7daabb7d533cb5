//! The small part of Kafka that the runtime needs: partitioned topics, groups and transactions.

mod clock;
mod contract;
mod error;
mod kafka;
mod memory;
mod stop;

pub use clock::now;
pub use contract::{Event, Fetched, Log, Member, Message, Reader, Writer, read_all, read_watched};
pub use error::{Error, Result};
pub use kafka::KafkaLog;
pub use memory::{MemoryLog, Stress};
pub use stop::Stop;
