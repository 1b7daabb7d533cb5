//! The `upload` source. A file is spooled and checked before its transaction begins, so a slow client holds nobody up;
//! then all its records and its `Idempotency-Key` commit together.

mod body;
mod http;

use std::sync::mpsc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tailrace_api::Run;
use tailrace_engine::plan::StagePlan;
use tokio::sync::oneshot;

use super::{decoding, partition_of};
use crate::format::FileReader;
use crate::run::driver::{Driver, Processor};
use crate::run::handler::Intake;
use crate::{Context, Result, Uploads, now};

/// How long an `Idempotency-Key` is remembered, in microseconds.
const KEYS_KEPT: i64 = 30 * 86_400 * 1_000_000;
const KEY: &str = "upload ";

/// A file that has arrived whole and passed its check.
struct Job {
    name: String,
    key: Option<String>,
    digest: String,
    reader: FileReader,
    reply: oneshot::Sender<Verdict>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Receipt {
    file: String,
    sha256: String,
    records: usize,
    dead_letters: usize,
    time: i64,
}

enum Verdict {
    Committed(Receipt),
    Repeated(Receipt),
    /// The key was used for this other upload.
    Conflict(Receipt),
}

pub fn take_uploads<'a>(
    cx: &'a Context,
    plan: &'a StagePlan,
    processor: &mut Processor<'a>,
    uploads: Uploads,
) -> Result<()> {
    let (sender, jobs) = mpsc::channel::<Job>();
    let server = http::serve(cx, plan, uploads, decoding(plan), sender)?;
    let result = Driver::run(cx, plan, processor, |driver| {
        let mut swept = 0;
        while !cx.stop.is_set() {
            match jobs.recv_timeout(Duration::from_millis(100)) {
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
    });
    // Those who still wait are told to come again.
    drop(jobs);
    server.finish(cx);
    result
}

fn commit(driver: &mut Driver, job: &mut Job) -> Result<Verdict> {
    let key = job.key.as_ref().map(|key| format!("{KEY}{key}"));
    if let Some(key) = &key
        && let Some(earlier) = driver.positions.get::<Receipt>(key)?
    {
        let same = earlier.file == job.name && earlier.sha256 == job.digest;
        return Ok(if same { Verdict::Repeated(earlier) } else { Verdict::Conflict(earlier) });
    }
    let run = Run { file: Some(job.name.clone()), ..driver.new_run("upload") };
    let run = driver.take(run, &mut job.reader, partition_of(&job.name))?;
    let (records, dead_letters) = (run.records as usize, run.rejected as usize);
    let receipt = Receipt { file: job.name.clone(), sha256: job.digest.clone(), records, dead_letters, time: now() };
    if let Some(key) = &key {
        driver.positions.set(&mut driver.transaction, key, &receipt)?;
    }
    driver.commit(Intake::Reading)?;
    tracing::info!(file = job.name, records, dead_letters, "committed an upload");
    Ok(Verdict::Committed(receipt))
}

fn forget_old_keys(driver: &mut Driver) -> Result<()> {
    for key in driver.positions.names(KEY) {
        if driver.positions.get::<Receipt>(&key)?.is_some_and(|receipt| receipt.time < now() - KEYS_KEPT) {
            driver.positions.remove(&mut driver.transaction, &key)?;
        }
    }
    driver.commit(Intake::CaughtUp)
}
