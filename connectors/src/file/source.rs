//! The `file` source: reads each file once, as a run, and in a cluster goes on watching for new ones. A snapshot is read
//! again whenever it has changed.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tailrace_api::Run;
use tailrace_engine::names::digest;
use tailrace_engine::plan::{Decoding, Input, Pull, StagePlan, TablePlan};
use tailrace_formats::{FileReader, Unreadable};
use tailrace_runtime::connector::{Host, Ingest, Intake, Source};
use tailrace_runtime::{Error, Result};

use super::listing::{Found, Listing, Stamp};
use crate::shared::intake::{begin, decoding, needs_records, partition_of};

/// A larger file is committed in parts, unless it is a snapshot.
const LARGEST_ATOMIC: u64 = 32 << 20;

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Progress {
    /// So many records are committed.
    Read(usize),
    Done,
    /// This version of a snapshot is committed.
    Compared(String),
    /// It is tried again, after the records that are committed, when it or the way it is decoded has changed.
    Refused {
        version: String,
        read: usize,
    },
}

pub struct Files<'a> {
    host: Host,
    plan: &'a StagePlan,
    paths: &'a [String],
    decoding: Decoding,
    /// Of the files that may still be growing.
    stamps: HashMap<String, Stamp>,
}

/// How things stand after a look at the files.
#[derive(Default)]
struct Look {
    runs: usize,
    /// A file is still growing.
    waiting: bool,
    /// No more records can come.
    complete: bool,
}

impl Source for Files<'_> {
    fn run(&mut self, driver: &mut dyn Ingest) -> Result<()> {
        if !self.host.mode.watches {
            return self.look(driver, None).and_then(|_| driver.commit(Intake::Ended));
        }
        let scheduled = self.plan.runs.as_ref().is_some_and(|runs| !runs.schedule.is_empty());
        let every = Duration::from_secs(if self.paths.iter().any(|path| path.starts_with("s3://")) { 5 } else { 1 });
        let (mut next, mut last) = (Instant::now(), Look::default());
        while !self.host.stop.is_set() {
            let due = driver.due(Duration::from_millis(100))?;
            let is_time = (!scheduled || last.waiting) && Instant::now() >= next;
            if is_time || (due.is_some() && !last.waiting) {
                last = self.look(driver, due.as_ref().filter(|due| due.cause != "start"))?;
                next = Instant::now() + every;
                if let Some(due) = due.filter(|_| !last.waiting) {
                    // Whoever has pulled a trigger waits for a run.
                    if last.runs == 0 && due.trigger.is_some() {
                        driver.pass(due)?;
                    }
                    driver.mark_done()?;
                }
            }
            driver.commit(if last.complete { Intake::Ended } else { Intake::CaughtUp })?;
        }
        Ok(())
    }
}

impl<'a> Files<'a> {
    pub fn new(host: Host, plan: &'a StagePlan, paths: &'a [String]) -> Self {
        Self { host, plan, paths, decoding: decoding(plan), stamps: HashMap::new() }
    }

    /// Reads what is new. `asked` is the run that a trigger or the schedule has asked for.
    fn look(&mut self, driver: &mut dyn Ingest, asked: Option<&Run>) -> Result<Look> {
        let (host, snapshot) = (&self.host, self.plan.compares());
        let (listing, watching, mut seen) = (Listing::new(host, self.paths)?, host.mode.watches, HashSet::new());
        let mut look = Look { complete: listing.is_final && !snapshot, ..Look::default() };
        for (number, found) in if watching { listing.files } else { listing.expect_some()? }.into_iter().enumerate() {
            // A file that is named twice is read twice.
            let again = if seen.insert(found.path()) { String::new() } else { format!(" {number}") };
            let name = format!("file {}{again}", found.path());
            let progress = driver.load(&name)?.unwrap_or(Progress::Read(0));
            let Some(stamp) = (progress != Progress::Done).then(|| found.stamp()).flatten() else { continue };
            let content =
                format!("{} {}", stamp.0, stamp.1.duration_since(std::time::UNIX_EPOCH).unwrap_or_default().as_nanos());
            let version = digest(format!("{content} {}", serde_json::json!(self.decoding)));
            let skip = match &progress {
                Progress::Compared(compared) if snapshot && *compared != content => 0,
                Progress::Done | Progress::Compared(_) => continue,
                Progress::Refused { version: refused, .. } if *refused == version => {
                    look.complete = false;
                    continue;
                }
                Progress::Read(read) | Progress::Refused { read, .. } => *read * usize::from(!snapshot),
            };
            // Later files wait for one that may be growing, to keep the order.
            if watching && self.stamps.insert(name.clone(), stamp) != Some(stamp) && found.is_fresh(stamp) {
                return Ok(Look { waiting: true, complete: false, ..look });
            }
            self.stamps.remove(&name);
            let run = driver.new_run(asked.map_or("file", |asked| &asked.cause));
            let run = Run { file: Some(found.name()), trigger: asked.and_then(|asked| asked.trigger.clone()), ..run };
            let partition = if self.paths.len() > 1 { 0 } else { partition_of(&name) };
            look.runs += 1;
            let progress = match open(host, &found, &self.decoding, Some(self.plan))? {
                Ok(mut reader) if snapshot || (skip == 0 && reader.size <= LARGEST_ATOMIC && !driver.is_slow()) => {
                    driver.take(run, &mut reader, partition)?;
                    if snapshot { Progress::Compared(content) } else { Progress::Done }
                }
                Ok(opened) => in_parts(host, driver, run, &name, opened, skip, partition).map(|()| Progress::Done)?,
                Err(reason) if watching => {
                    let reason = driver.refuse(reason)?;
                    tracing::error!("{reason}");
                    driver.save(&name, &Progress::Refused { version, read: skip })?;
                    driver.fail(run, &reason)?;
                    look.complete = false;
                    continue;
                }
                Err(reason) => {
                    let told = if self.plan.sealing.is_some() { "the file was refused" } else { &reason };
                    return driver.fail(run, told).and(Err(Error::Fatal(reason)));
                }
            };
            driver.save(&name, &progress)?;
            driver.commit(Intake::Reading)?;
            host.stop.sleep(Duration::ZERO)?;
        }
        Ok(look)
    }
}

/// Gives why the file cannot be read for what it holds, if that is so. A table's file has no `plan`.
fn open(
    host: &Host,
    found: &Found,
    decoding: &Decoding,
    plan: Option<&StagePlan>,
) -> Result<Result<FileReader, String>> {
    match begin(&found.name(), found.open(host, decoding.largest)?, decoding, plan.is_some_and(needs_records)) {
        Ok(begun) => Ok(Ok(begun)),
        Err(Unreadable::Io(error)) => Err(Error::Fault(format!("cannot read {}: {error}", found.path()))),
        Err(reason) => Ok(Err(format!("{}: {reason}", found.path()))),
    }
}

fn in_parts(
    host: &Host,
    driver: &mut dyn Ingest,
    mut run: Run,
    name: &str,
    mut reader: FileReader,
    skip: usize,
    partition: u32,
) -> Result<()> {
    for _ in 0..skip {
        reader.read()?;
    }
    driver.announce(&run)?;
    driver.begin(&run, false)?;
    while let count @ 1.. = driver.feed(&mut reader, partition)? {
        run.records += count as i64;
        // Without a broker a commit costs nothing, and lets the next stage start.
        let due = driver.is_due() || host.stop.is_set() || !host.mode.has_broker;
        if due && reader.has_more() {
            driver.save(name, &Progress::Read(skip + run.records as usize))?;
            driver.commit(Intake::Reading)?;
            host.stop.sleep(Duration::ZERO)?;
        }
    }
    driver.finish(run).map(drop)
}

pub fn read_table(host: &Host, table: &TablePlan, read: &mut dyn FnMut(FileReader) -> Result<()>) -> Result<()> {
    let files = match &table.input {
        Input::Files(paths) => Listing::new(host, paths)?.expect_some()?,
        Input::Pull(Pull::Url(url)) => vec![Found::Url(url.clone())],
        _ => return Err(Error::Fatal("the plan has a table without files".into())),
    };
    files.iter().try_for_each(|found| read(open(host, found, &table.decoding, None)?.map_err(Error::Fatal)?))
}
