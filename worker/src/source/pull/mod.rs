//! The sources that a run reads whole. All records are spooled before the transaction begins, so a read that fails or
//! is cut off changes nothing.

mod api;
mod exec;
mod mongodb;
mod mysql;
mod postgres;
pub mod web;

use std::collections::HashSet;
use std::io::{BufWriter, Seek, Write};
use std::time::Duration;

use sha2::{Digest, Sha256};
use tailrace_api::Run;
use tailrace_engine::plan::{Decoding, Pull, StagePlan};

use super::agenda::Agenda;
use super::{begin, decoding, needs_records, partition_of};
use crate::format::Unreadable;
use crate::run::driver::{Driver, Processor};
use crate::run::handler::Intake;
use crate::{Context, Error, Result};

/// The position that holds the digest of what a URL last gave.
const CONTENT: &str = "content";
/// The part of the process that is unwell while its last run has failed.
const PART: &str = "run";

/// A file without a name.
pub struct Spool {
    file: BufWriter<std::fs::File>,
    digest: Sha256,
    /// The bytes that it may still take.
    room: u64,
}

fn unspooled(error: std::io::Error) -> Error {
    Error::Fault(format!("cannot spool: {error}"))
}

/// In a record, a column would take the place of an earlier one of its name.
fn distinct(mut columns: impl Iterator<Item = String>) -> Result<()> {
    let mut seen = HashSet::new();
    let twice = columns.find(|name| !seen.insert(name.clone()));
    twice.map_or(Ok(()), |name| Err(Error::Fatal(format!("the query has two columns {name:?}; rename one with AS"))))
}

impl Spool {
    pub fn new(limit: Option<u64>) -> Result<Self> {
        let file = BufWriter::with_capacity(1 << 16, tempfile::tempfile().map_err(unspooled)?);
        Ok(Self { file, digest: Sha256::new(), room: limit.unwrap_or(u64::MAX) })
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.room =
            self.room.checked_sub(bytes.len() as u64).ok_or_else(|| Error::Fatal(Unreadable::TooLarge.to_string()))?;
        self.file.write_all(bytes).map_err(unspooled)
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> Result<()> {
        self.digest.update(bytes);
        self.write(bytes)
    }

    /// In JSON, a line end can only stand between values.
    fn record(&mut self, json: &[u8]) -> Result<()> {
        let mut parts = json.split(|byte| matches!(byte, b'\n' | b'\r'));
        parts.try_for_each(|part| self.write(part)).and_then(|()| self.write(b"\n"))
    }

    /// Gives the content, and the digest of what came as bytes.
    pub fn finish(self) -> Result<(std::fs::File, String)> {
        let mut file = self.file.into_inner().map_err(|error| unspooled(error.into_error()))?;
        file.rewind().map(|()| (file, hex::encode(self.digest.finalize()))).map_err(unspooled)
    }
}

/// Gives up when it is time to stop.
pub fn patiently<T>(cx: &Context, work: impl Future<Output = Result<T>>) -> Result<T> {
    let stopped = async {
        while !cx.stop.is_set() {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    };
    cx.runtime.block_on(async {
        tokio::select! { result = work => result, () = stopped => Err(Error::Stopped) }
    })
}

pub fn pull<'a>(cx: &'a Context, plan: &'a StagePlan, processor: &mut Processor<'a>, source: &Pull) -> Result<()> {
    let decoding = decoding(plan);
    Driver::run(cx, plan, processor, |driver| {
        let mut agenda = Agenda::load(driver)?;
        while !cx.stop.is_set() {
            if let Some(mut run) = agenda.due(driver, Duration::from_millis(100))? {
                run.file = if let Pull::Url(url) = source { Some(web::file_name(url)) } else { None };
                driver.announce(&run)?;
                match take(driver, source, &decoding, run.clone())? {
                    Ok(()) => agenda.succeed(driver).map(|()| cx.health.clear(PART))?,
                    Err(why) => {
                        driver.fail(run, &why)?;
                        if !cx.log.is_durable() {
                            return Err(Error::Fatal(why));
                        }
                        tracing::warn!("a run has failed: {why}; trying again");
                        cx.health.report(PART, &format!("the last run failed: {why}"));
                        agenda.fail();
                    }
                }
            }
            if !cx.log.is_durable() {
                return driver.commit(Intake::Ended);
            }
            driver.commit(Intake::CaughtUp)?;
        }
        Ok(())
    })
}

/// A database quotes the value that it has failed on.
fn without_quotations(message: &str) -> String {
    let Some((start, rest)) = message.split_once(['"', '\'']) else { return message.into() };
    format!("{start}\"…\"{}", rest.rsplit_once(['"', '\'']).map_or("", |(_, end)| end))
}

/// Gives why the source failed, if it did. Then nothing has been sent.
fn take(driver: &mut Driver, source: &Pull, decoding: &Decoding, run: Run) -> Result<Result<(), String>> {
    let (cx, table) = match source {
        Pull::Http(spec) => (driver.transaction.cx, spec.for_each.as_ref().map(|name| driver.table(name)).transpose()?),
        _ => (driver.transaction.cx, None),
    };
    let sealed = driver.transaction.plan.sealing.is_some();
    let spooled = patiently(cx, async {
        let mut spool = Spool::new(decoding.largest)?;
        match source {
            Pull::Url(url) => return web::download(url, decoding.largest).await,
            Pull::Exec(spec) => return exec::read(spec, spool, sealed).await,
            Pull::Http(spec) => {
                api::read(spec, decoding.container.unwrap_or(decoding.format), table.as_ref(), &mut spool).await?
            }
            Pull::Postgres(spec) => postgres::read(spec, &mut spool).await?,
            Pull::Mysql(spec) => mysql::read(spec, &mut spool).await?,
            Pull::Mongodb(spec) => mongodb::read(spec, &mut spool).await?,
        }
        spool.finish()
    });
    let (content, digest) = match spooled {
        Err(Error::Fault(why)) if sealed => {
            return Ok(Err(without_quotations(&why)));
        }
        Err(Error::Fault(why) | Error::Fatal(why)) => return Ok(Err(why)),
        spooled => spooled?,
    };
    // Like any file, that behind a URL is read once.
    let is_file = matches!(source, Pull::Url(_)) && !driver.transaction.plan.compares();
    if is_file && driver.positions.get::<String>(CONTENT)?.as_ref() == Some(&digest) {
        return driver.pass(run).map(Ok);
    }
    let name = run.file.clone().unwrap_or_else(|| format!("run-{}", run.id));
    let mut reader = match begin(&name, content, decoding, needs_records(driver.transaction.plan)) {
        Err(Unreadable::Io(error)) => return Err(unspooled(error)),
        Err(why) => return Ok(Err(driver.refuse(why.to_string())?)),
        Ok(begun) => begun,
    };
    driver.take(run, &mut reader, partition_of(&driver.transaction.plan.stage))?;
    if is_file {
        driver.positions.set(&mut driver.transaction, CONTENT, &digest)?;
    }
    Ok(Ok(()))
}
