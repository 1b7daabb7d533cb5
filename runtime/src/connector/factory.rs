//! How the runtime gets the connectors that a plan names.

use std::net::TcpListener;
use std::path::PathBuf;

use arrow::array::RecordBatch;
use tailrace_engine::Mapped;
use tailrace_engine::plan::{Delivery, Op, StagePlan, TablePlan};
use tailrace_engine::settings::SchemaRegistry;
use tailrace_formats::{FileReader, Registered};

use super::host::Host;
use super::sink::Sink;
use super::source::Source;
use crate::Result;

pub trait Connectors: Send + Sync {
    /// For a stage whose source is outside Kafka.
    fn source<'a>(&self, host: Host, plan: &'a StagePlan, port: Option<Port>) -> Result<Box<dyn Source + 'a>>;

    fn sink<'a>(&self, host: Host, plan: &'a StagePlan, delivery: &'a Delivery) -> Result<Box<dyn Sink + 'a>>;

    /// For an `http` or `exec` step. In a stage that is `sealed`, it must show no value in a message.
    fn lookup<'a>(&self, host: Host, op: &'a Op, sealed: bool) -> Result<Box<dyn Lookup + 'a>>;

    /// Opens the files of a table that has no topic, one after the other.
    fn read_table(&self, host: &Host, table: &TablePlan, read: &mut dyn FnMut(FileReader) -> Result<()>) -> Result<()>;

    fn registry(&self, host: Host, spec: &SchemaRegistry) -> Result<Box<dyn Registry>>;
}

/// Where a stage takes uploads or lines.
pub struct Port {
    pub listener: TcpListener,
    /// The file that holds the bearer token. It is read for each request, so the token can be changed.
    pub token: PathBuf,
    /// The folder that holds an upload until it is committed.
    pub spool: PathBuf,
}

/// A step that asks someone else about each row.
pub trait Lookup {
    /// About as many rows as it can take in a second.
    fn batch(&self) -> usize;

    /// It waits while the other side is away, and rejects only the rows that the other side will never answer.
    fn map(&mut self, batch: &RecordBatch) -> Result<Mapped>;
}

/// A schema registry.
pub trait Registry: Send {
    /// Gives none only if the registry says that it has no such schema.
    fn schema(&self, id: u32) -> Result<Option<Registered>>;

    /// Gives the schema's id, which is the old one if the subject has it already.
    fn register(&self, subject: &str, kind: &str, schema: &str) -> Result<u32>;
}
