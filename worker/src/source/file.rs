//! The `file` source: reads each file once, as a run, and in a cluster goes on watching for new ones. A snapshot is read
//! again whenever it has changed.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tailrace_api::Run;
use tailrace_engine::names::digest;
use tailrace_engine::plan::{Decoding, StagePlan};

use super::agenda::Agenda;
use super::listing::{Found, Listing, Stamp};
use super::{begin, decoding, partition_of};
use crate::format::{FileReader, Unreadable};
use crate::run::driver::{Driver, Processor};
use crate::run::handler::{Handler, Intake};
use crate::{Context, Error, Result};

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

struct Watch<'a> {
    paths: &'a [String],
    decoding: Decoding,
    /// Of the files that may still be growing.
    stamps: HashMap<String, Stamp>,
    /// Whether a step waits for others, so that even a small file may take long.
    slow: bool,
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

pub fn read_files<'a>(
    cx: &'a Context,
    plan: &'a StagePlan,
    processor: &mut Processor<'a>,
    paths: &[String],
) -> Result<()> {
    let mut watch = Watch { paths, decoding: decoding(plan), stamps: HashMap::new(), slow: processor.waits() };
    let scheduled = plan.runs.as_ref().is_some_and(|runs| !runs.schedule.is_empty());
    let every = Duration::from_secs(if paths.iter().any(|path| path.starts_with("s3://")) { 5 } else { 1 });
    Driver::run(cx, plan, processor, |driver| {
        if !cx.log.is_durable() {
            return watch.look(driver, None).and_then(|_| driver.commit(Intake::Ended));
        }
        let (mut agenda, mut next, mut last) = (Agenda::load(driver)?, Instant::now(), Look::default());
        while !cx.stop.is_set() {
            let due = agenda.due(driver, Duration::from_millis(100))?;
            let is_time = (!scheduled || last.waiting) && Instant::now() >= next;
            if is_time || (due.is_some() && !last.waiting) {
                last = watch.look(driver, due.as_ref().filter(|due| due.cause != "start"))?;
                next = Instant::now() + every;
                if let Some(due) = due.filter(|_| !last.waiting) {
                    // Whoever has pulled a trigger waits for a run.
                    if last.runs == 0 && due.trigger.is_some() {
                        driver.pass(due)?;
                    }
                    agenda.succeed(driver)?;
                }
            }
            driver.commit(if last.complete { Intake::Ended } else { Intake::CaughtUp })?;
        }
        Ok(())
    })
}

impl Watch<'_> {
    /// Reads what is new. `asked` is the run that a trigger or the schedule has asked for.
    fn look(&mut self, driver: &mut Driver, asked: Option<&Run>) -> Result<Look> {
        let (cx, snapshot) = (driver.transaction.cx, driver.transaction.plan.compares());
        let (listing, watching, mut seen) = (Listing::new(cx, self.paths)?, cx.log.is_durable(), HashSet::new());
        let mut look = Look { complete: listing.is_final && !snapshot, ..Look::default() };
        for (number, found) in if watching { listing.files } else { listing.expect_some()? }.into_iter().enumerate() {
            // A file that is named twice is read twice.
            let again = if seen.insert(found.path()) { String::new() } else { format!(" {number}") };
            let name = format!("file {}{again}", found.path());
            let progress = driver.positions.get(&name)?.unwrap_or(Progress::Read(0));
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
            let progress = match open(cx, &found, &self.decoding, Some(driver.transaction.plan))? {
                Ok(mut reader) if snapshot || (skip == 0 && reader.size <= LARGEST_ATOMIC && !self.slow) => {
                    driver.take(run, &mut reader, partition)?;
                    if snapshot { Progress::Compared(content) } else { Progress::Done }
                }
                Ok(opened) => in_parts(driver, run, &name, opened, skip, partition).map(|()| Progress::Done)?,
                Err(reason) if watching => {
                    let reason = driver.refuse(reason)?;
                    tracing::error!("{reason}");
                    driver.positions.set(&mut driver.transaction, &name, &Progress::Refused { version, read: skip })?;
                    driver.fail(run, &reason)?;
                    look.complete = false;
                    continue;
                }
                Err(reason) => {
                    let told = if driver.transaction.plan.sealing.is_some() { "the file was refused" } else { &reason };
                    return driver.fail(run, told).and(Err(Error::Fatal(reason)));
                }
            };
            driver.positions.set(&mut driver.transaction, &name, &progress)?;
            driver.commit(Intake::Reading)?;
            cx.stop.sleep(Duration::ZERO)?;
        }
        Ok(look)
    }
}

/// Gives why the file cannot be read for what it holds, if that is so. A table's file has no `plan`.
pub fn open(
    cx: &Context,
    found: &Found,
    decoding: &Decoding,
    plan: Option<&StagePlan>,
) -> Result<Result<FileReader, String>> {
    match begin(&found.name(), found.open(cx, decoding.largest)?, decoding, plan.is_some_and(super::needs_records)) {
        Ok(begun) => Ok(Ok(begun)),
        Err(Unreadable::Io(error)) => Err(Error::Fault(format!("cannot read {}: {error}", found.path()))),
        Err(reason) => Ok(Err(format!("{}: {reason}", found.path()))),
    }
}

fn in_parts(
    driver: &mut Driver,
    mut run: Run,
    name: &str,
    mut reader: FileReader,
    skip: usize,
    partition: u32,
) -> Result<()> {
    let cx = driver.transaction.cx;
    for _ in 0..skip {
        reader.read()?;
    }
    driver.announce(&run)?;
    driver.begin(&run, false)?;
    while let count @ 1.. = driver.feed(&mut reader, partition)? {
        run.records += count as i64;
        // Without a broker a commit costs nothing, and lets the next stage start.
        let due = driver.transaction.is_due() || cx.stop.is_set() || !cx.log.is_durable();
        if due && reader.has_more() {
            driver.positions.set(&mut driver.transaction, name, &Progress::Read(skip + run.records as usize))?;
            driver.commit(Intake::Reading)?;
            cx.stop.sleep(Duration::ZERO)?;
        }
    }
    driver.finish(run).map(drop)
}
