//! Commits the files that the server has taken.

use std::sync::mpsc;
use std::time::Duration;

use tailrace_api::Run;
use tailrace_engine::plan::StagePlan;
use tailrace_runtime::Result;
use tailrace_runtime::connector::{Host, Ingest, Intake, Port, Source, now};

use super::job::{Job, Receipt, Verdict};
use super::server::{Server, serve};
use crate::shared::intake::partition_of;

/// How long an `Idempotency-Key` is remembered, in microseconds.
const KEYS_KEPT: i64 = 30 * 86_400 * 1_000_000;
const KEY: &str = "upload ";

/// Its fields are dropped in this order, so those who still wait are told to come again before the server ends.
pub struct Uploads {
    host: Host,
    jobs: mpsc::Receiver<Job>,
    _server: Server,
}

impl Uploads {
    pub fn new(host: Host, plan: &StagePlan, port: Port) -> Result<Self> {
        let (sender, jobs) = mpsc::channel();
        Ok(Self { _server: serve(&host, plan, port, sender)?, host, jobs })
    }
}

impl Source for Uploads {
    fn run(&mut self, driver: &mut dyn Ingest) -> Result<()> {
        let mut swept = 0;
        while !self.host.stop.is_set() {
            match self.jobs.recv_timeout(Duration::from_millis(100)) {
                Ok(job) if job.reply.is_closed() => {}
                Ok(mut job) => {
                    let verdict = commit(driver, &mut job)?;
                    let _ = job.reply.send(verdict);
                }
                Err(_) if now() - swept > KEYS_KEPT / 30 => {
                    swept = now();
                    forget_old_keys(driver)?;
                }
                Err(_) => driver.commit(Intake::CaughtUp)?,
            }
        }
        Ok(())
    }
}

fn commit(driver: &mut dyn Ingest, job: &mut Job) -> Result<Verdict> {
    let key = job.key.as_ref().map(|key| format!("{KEY}{key}"));
    if let Some(key) = &key
        && let Some(earlier) = driver.load::<Receipt>(key)?
    {
        let same = earlier.file == job.name && earlier.sha256 == job.digest;
        return Ok(if same { Verdict::Repeated(earlier) } else { Verdict::Conflict(earlier) });
    }
    let run = Run { file: Some(job.name.clone()), ..driver.new_run("upload") };
    let run = driver.take(run, &mut job.reader, partition_of(&job.name))?;
    let (records, dead_letters) = (run.records as usize, run.rejected as usize);
    let receipt = Receipt { file: job.name.clone(), sha256: job.digest.clone(), records, dead_letters, time: now() };
    if let Some(key) = &key {
        driver.save(key, &receipt)?;
    }
    driver.commit(Intake::Reading)?;
    tracing::info!(file = job.name, records, dead_letters, "committed an upload");
    Ok(Verdict::Committed(receipt))
}

fn forget_old_keys(driver: &mut dyn Ingest) -> Result<()> {
    for key in driver.positions(KEY) {
        if driver.load::<Receipt>(&key)?.is_some_and(|receipt| receipt.time < now() - KEYS_KEPT) {
            driver.set_position(&key, None)?;
        }
    }
    driver.commit(Intake::CaughtUp)
}
