//! What a connector may use of the process that it runs in.

use std::time::{Duration, Instant};

use backon::BackoffBuilder;
use prometheus::IntCounter;
use tailrace_api::retry::OUTAGE;
use tailrace_log::Stop;

use super::mode::Mode;
use crate::health::Health;
use crate::{Error, Result};

/// An attempt that has worked for this long has met a new fault, not the last one again.
const RECOVERED: Duration = Duration::from_secs(30);
/// The pauses that a run which someone waits for takes: about three seconds in all.
const FEW_PAUSES: usize = 6;

/// The process, as one of its parts sees it.
#[derive(Clone)]
pub struct Host {
    /// For asynchronous clients and servers.
    pub runtime: tokio::runtime::Handle,
    pub stop: Stop,
    pub mode: Mode,
    /// The name under which its troubles make the pod unready.
    pub(crate) part: String,
    pub(crate) health: Health,
    pub(crate) faults: IntCounter,
}

impl Host {
    /// For troubles that come and go apart from this part's.
    pub fn for_part(&self, part: &str) -> Self {
        Self { part: part.into(), ..self.clone() }
    }

    /// Why the part is not at work, if it is not.
    pub fn trouble(&self) -> Option<String> {
        self.health.of(&self.part)
    }

    pub fn set_trouble(&self, why: &str) {
        self.health.report(&self.part, why);
    }

    pub fn clear_trouble(&self) {
        self.health.clear(&self.part);
    }

    /// Tells of a fault that will be tried again.
    pub fn report_fault(&self, why: &str) {
        if self.health.report(&self.part, why) {
            tracing::warn!("{why}; trying again");
        }
        self.faults.inc();
    }

    /// Repeats an attempt while the surroundings fail it, for as long as the mode allows.
    pub fn retry<T>(&self, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
        let policy = if self.mode.retries { OUTAGE } else { OUTAGE.with_max_times(FEW_PAUSES) };
        let mut pauses = None;
        loop {
            let began = Instant::now();
            let fault = match attempt() {
                Err(Error::Fault(_)) if self.stop.is_set() => return Err(Error::Stopped),
                Err(Error::Fault(fault)) => fault,
                result => return result.inspect(|_| pauses.iter().for_each(|_| self.clear_trouble())),
            };
            pauses.take_if(|_| self.mode.retries && began.elapsed() > RECOVERED);
            let Some(pause) = pauses.get_or_insert_with(|| policy.build()).next() else {
                return Err(Error::Fatal(fault));
            };
            self.report_fault(&fault);
            self.stop.sleep(pause)?;
        }
    }

    /// Waits for some work, and gives it up when it is time to stop.
    pub fn until_stopped<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let stopped = async {
            while !self.stop.is_set() {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        };
        self.runtime.block_on(async {
            tokio::select! { result = work => result, () = stopped => Err(Error::Stopped) }
        })
    }
}
