//! The sources that a run reads whole. All records are spooled before the transaction begins, so a read that fails or
//! is cut off changes nothing.

use std::collections::HashSet;
use std::time::Duration;

use arrow::array::RecordBatch;
use tailrace_api::Run;
use tailrace_engine::plan::{Decoding, StagePlan};
use tailrace_formats::Unreadable;
use tailrace_runtime::connector::{Host, Ingest, Intake, Source};
use tailrace_runtime::{Error, Result};

use super::intake::{begin, decoding, needs_records, partition_of};
use super::spool::{Spool, unspooled};

/// The position that holds the digest of what a URL last gave.
const CONTENT: &str = "content";
/// The part of the process that is unwell while its last run has failed.
const PART: &str = "run";

/// In a record, a column would take the place of an earlier one of its name.
pub fn distinct(mut columns: impl Iterator<Item = String>) -> Result<()> {
    let mut seen = HashSet::new();
    let twice = columns.find(|name| !seen.insert(name.clone()));
    twice.map_or(Ok(()), |name| Err(Error::Fatal(format!("the query has two columns {name:?}; rename one with AS"))))
}

/// A database quotes the value that it has failed on.
fn without_quotations(message: &str) -> String {
    let Some((start, rest)) = message.split_once(['"', '\'']) else { return message.into() };
    format!("{start}\"…\"{}", rest.rsplit_once(['"', '\'']).map_or("", |(_, end)| end))
}

/// Something that a run reads whole.
pub trait Fetch {
    /// If it is one file: the name of that. Like any file it is then read once, unless it is a snapshot.
    fn file_name(&self) -> Option<String> {
        None
    }

    /// The stage's table whose rows say what to fetch.
    fn table(&self) -> Option<&str> {
        None
    }

    async fn fetch(&self, spool: Spool, table: Option<&RecordBatch>) -> Result<Spool>;
}

/// The source that fetches something whenever a run is due.
pub struct Polled<'a, F> {
    host: Host,
    plan: &'a StagePlan,
    decoding: Decoding,
    what: F,
}

impl<F: Fetch> Source for Polled<'_, F> {
    fn run(&mut self, driver: &mut dyn Ingest) -> Result<()> {
        while !self.host.stop.is_set() {
            if let Some(run) = driver.due(Duration::from_millis(100))? {
                self.attempt(driver, Run { file: self.what.file_name(), ..run })?;
            }
            if !self.host.mode.watches {
                return driver.commit(Intake::Ended);
            }
            driver.commit(Intake::CaughtUp)?;
        }
        Ok(())
    }
}

impl<'a, F: Fetch> Polled<'a, F> {
    pub fn new(host: &Host, plan: &'a StagePlan, what: F) -> Self {
        Self { host: host.for_part(PART), plan, decoding: decoding(plan), what }
    }

    fn attempt(&self, driver: &mut dyn Ingest, run: Run) -> Result<()> {
        driver.announce(&run)?;
        let Err(why) = self.take(driver, run.clone())? else {
            return driver.mark_done().map(|()| self.host.clear_trouble());
        };
        driver.fail(run, &why)?;
        if !self.host.mode.retries {
            return Err(Error::Fatal(why));
        }
        tracing::warn!("a run has failed: {why}; trying again");
        self.host.set_trouble(&format!("the last run failed: {why}"));
        driver.postpone();
        Ok(())
    }

    /// Gives why the source failed, if it did. Then nothing has been sent.
    fn take(&self, driver: &mut dyn Ingest, run: Run) -> Result<Result<(), String>> {
        let Self { host, plan, decoding, what } = self;
        let table = what.table().map(|name| driver.table(name)).transpose()?;
        let fetched = async { what.fetch(Spool::new(decoding.largest)?, table.as_ref()).await?.finish() };
        let (content, digest) = match host.until_stopped(fetched) {
            Err(Error::Fault(why)) if plan.sealing.is_some() => return Ok(Err(without_quotations(&why))),
            Err(Error::Fault(why) | Error::Fatal(why)) => return Ok(Err(why)),
            spooled => spooled?,
        };
        let is_read_once = run.file.is_some() && !plan.compares();
        if is_read_once && driver.load::<String>(CONTENT)?.as_ref() == Some(&digest) {
            return driver.pass(run).map(Ok);
        }
        let name = run.file.clone().unwrap_or_else(|| format!("run-{}", run.id));
        let mut reader = match begin(&name, content, decoding, needs_records(plan)) {
            Err(Unreadable::Io(error)) => return Err(unspooled(error)),
            Err(why) => return Ok(Err(driver.refuse(why.to_string())?)),
            Ok(begun) => begun,
        };
        driver.take(run, &mut reader, partition_of(&plan.stage))?;
        if is_read_once {
            driver.save(CONTENT, &digest)?;
        }
        Ok(Ok(()))
    }
}
