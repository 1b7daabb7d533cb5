//! What the stages of one process share.

use std::collections::BTreeMap;
use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tailrace_engine::protect::Keys;
use tailrace_lake::query::Lake;

use crate::cores::Cores;
use crate::log::Log;
use crate::{Error, Health, Metrics, Result};

pub struct Context {
    pub log: Arc<dyn Log>,
    /// For the HTTP servers and clients.
    pub runtime: tokio::runtime::Handle,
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
    /// In a test: the body for each URL that an `http` step asks for. No request is made, and any other URL is a 404.
    pub responses: Option<BTreeMap<String, String>>,
    /// Where the history of datasets is read.
    pub lake: Option<Arc<dyn Lake>>,
    pub keys: Keys,
    /// How many share the work on one batch; by default, those that the process may use.
    pub cores: Option<usize>,
}

impl Default for Options {
    fn default() -> Self {
        let (drain, memory_limit, responses, lake, keys, cores) = Default::default();
        Self { member: "local".into(), drain, memory_limit, snapshot_after: 4 << 20, responses, lake, keys, cores }
    }
}

/// Where a stage takes uploads.
pub struct Uploads {
    pub listener: TcpListener,
    /// The file that holds the bearer token. It is read for each request, so the token can be changed.
    pub token: PathBuf,
    /// The folder that holds an upload until it is committed.
    pub spool: PathBuf,
}

/// Sees what was committed, as JSON.
pub trait Observer: Send + Sync {
    /// A row of the stage or dataset `name`, or the removal of one.
    fn row(&self, pipeline: &str, name: &str, row: &[u8], retract: bool);
    fn dead_letter(&self, letter: &[u8]);
    /// So many bytes of a file have been read, committed or not.
    fn reading(&self, _file: &str, _done: u64, _size: u64) {}
}

/// Tells all threads to commit and end.
#[derive(Clone, Default)]
pub struct Stop(Arc<(Mutex<bool>, Condvar)>);

impl Stop {
    pub fn set(&self) {
        *self.0.0.lock() = true;
        self.0.1.notify_all();
    }

    pub fn is_set(&self) -> bool {
        *self.0.0.lock()
    }

    /// Waits, unless it is time to stop.
    pub fn sleep(&self, time: Duration) -> Result<()> {
        let mut stopped = self.0.0.lock();
        self.0.1.wait_while_for(&mut stopped, |stopped| !*stopped, time);
        if *stopped { Err(Error::Stopped) } else { Ok(()) }
    }
}

impl Context {
    pub fn new(log: Arc<dyn Log>, runtime: tokio::runtime::Handle, options: Options) -> Result<Self> {
        let metrics = Metrics::new().map_err(|error| Error::Fatal(error.to_string()))?;
        let (stop, health, cores) = (Stop::default(), Health::default(), Cores::new(options.cores));
        Ok(Self { log, runtime, stop, health, metrics, observer: None, options, cores })
    }

    /// Repeats an attempt for as long as the surroundings fail it. A run without a durable log has someone waiting for
    /// it, so it gives up after a few seconds.
    pub(crate) fn retry<T>(&self, part: &str, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
        const LONGEST_PAUSE: Duration = Duration::from_secs(3);
        let mut pause = Duration::from_millis(50);
        loop {
            let began = std::time::Instant::now();
            match attempt() {
                Err(Error::Fault(_)) if self.stop.is_set() => return Err(Error::Stopped),
                Err(Error::Fault(fault)) if pause >= LONGEST_PAUSE && !self.log.is_durable() => {
                    return Err(Error::Fatal(fault));
                }
                Err(Error::Fault(fault)) => {
                    if self.health.report(part, &fault) {
                        tracing::warn!("{fault}; trying again");
                    }
                    self.metrics.faults.inc();
                    // An attempt that worked for a while has met a new fault, not the last one again.
                    if self.log.is_durable() && began.elapsed() > 10 * LONGEST_PAUSE {
                        pause = Duration::from_millis(50);
                    }
                    self.stop.sleep(pause)?;
                    pause = (2 * pause).min(LONGEST_PAUSE);
                }
                result => {
                    if result.is_ok() && pause > Duration::from_millis(50) {
                        self.health.clear(part);
                    }
                    return result;
                }
            }
        }
    }
}
