//! What the stages of one process share.

use std::sync::Arc;

use tailrace_engine::protect::Keys;
use tailrace_kafka::Admin;
use tailrace_lake::query::Lake;
use tailrace_log::{KafkaLog, Log, MemoryLog, Stop};
use tokio::runtime::Handle;

use crate::connector::{Connectors, Host, Mode};
use crate::cores::Cores;
use crate::health::Health;
use crate::metrics::Metrics;
use crate::{Error, Result};

/// What all threads of a process share: the log, the connectors, and how they report and stop.
pub struct Context {
    pub log: Arc<dyn Log>,
    pub mode: Mode,
    pub connectors: Arc<dyn Connectors>,
    /// For the HTTP servers and clients.
    pub runtime: Handle,
    pub stop: Stop,
    pub health: Health,
    pub metrics: Metrics,
    pub observer: Option<Arc<dyn Observer>>,
    pub options: Options,
    pub cores: Cores,
}

pub struct Options {
    /// Names this process in consumer groups and transactional ids. Its successor under the same name takes over at once.
    pub member: String,
    /// If there are any, only the segments that read these topics run.
    pub drain: Vec<String>,
    /// The process stops with a message before it uses this many bytes.
    pub memory_limit: Option<u64>,
    /// A changelog gets a snapshot when it has grown by twice the last one, and by at least this many bytes.
    pub snapshot_after: usize,

    /// Where the history of datasets is read.
    pub lake: Option<Arc<dyn Lake>>,
    pub keys: Keys,
    /// How many share the work on one batch; by default, those that the process may use.
    pub cores: Option<usize>,
}

impl Default for Options {
    fn default() -> Self {
        let (drain, memory_limit, lake, keys, cores) = Default::default();
        Self { member: "local".into(), drain, memory_limit, snapshot_after: 4 << 20, lake, keys, cores }
    }
}

/// Sees what was committed, as JSON.
pub trait Observer: Send + Sync {
    /// A row of the stage or dataset `name`, or the removal of one.
    fn row(&self, pipeline: &str, name: &str, row: &[u8], retract: bool);
    fn dead_letter(&self, letter: &[u8]);
    /// So many bytes of a file have been read, committed or not.
    fn reading(&self, _file: &str, _done: u64, _size: u64) {}
}

impl Context {
    /// For a run that goes on until it is stopped, and that a later one resumes.
    pub fn on_kafka(
        admin: Arc<Admin>,
        connectors: Arc<dyn Connectors>,
        runtime: Handle,
        options: Options,
    ) -> Result<Self> {
        Self::new(Arc::new(KafkaLog::new(admin)), Mode::SERVICE, connectors, runtime, options)
    }

    /// For a run that ends with its input, and leaves nothing but its tables and sinks.
    pub fn in_memory(
        log: MemoryLog,
        connectors: Arc<dyn Connectors>,
        runtime: Handle,
        options: Options,
    ) -> Result<Self> {
        let mode = Mode { restores: log.stress.restore, ..Mode::BATCH };
        Self::new(Arc::new(log), mode, connectors, runtime, options)
    }

    fn new(
        log: Arc<dyn Log>,
        mode: Mode,
        connectors: Arc<dyn Connectors>,
        runtime: Handle,
        options: Options,
    ) -> Result<Self> {
        let metrics = Metrics::new().map_err(|error| Error::Fatal(error.to_string()))?;
        let (stop, health, cores) = (Stop::default(), Health::default(), Cores::new(options.cores));
        Ok(Self { log, mode, connectors, runtime, stop, health, metrics, observer: None, options, cores })
    }

    pub(crate) fn host(&self, part: &str) -> Host {
        let (runtime, stop, health) = (self.runtime.clone(), self.stop.clone(), self.health.clone());
        Host { runtime, stop, mode: self.mode, part: part.into(), health, faults: self.metrics.faults.clone() }
    }
}
