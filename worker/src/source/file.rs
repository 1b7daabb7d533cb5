//! The `file` source: reads each file once, and in a cluster goes on watching for new ones.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use tailrace_engine::Cause;
use tailrace_engine::plan::{Decoding, StagePlan};

use super::{Listing, begin, decoding, partition_of};
use crate::format::{SplitError, Splitter};
use crate::log::File;
use crate::run::driver::{Driver, Processor};
use crate::run::member::Intake;
use crate::run::transaction::{Letter, Out};
use crate::{Context, Error, Result};

const RESCAN: Duration = Duration::from_secs(1);

/// A file's size and the time of its last change.
type Stamp = (u64, SystemTime);

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Progress {
    /// So many records are committed.
    Read(usize),
    Done,
    /// It is tried again, after the records that are committed, when it or the way it is decoded has changed.
    Refused {
        version: String,
        read: usize,
    },
}

/// A file that cannot be read for what it holds is `Fatal`.
pub fn open_file(path: &Path, decoding: &Decoding) -> Result<(Splitter<'static>, Arc<File>)> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let opened = std::fs::File::open(path).map_err(SplitError::Io).and_then(|content| begin(&name, content, decoding));
    opened.map_err(|error| match error {
        SplitError::Io(error) => Error::Fault(format!("cannot read {}: {error}", path.display())),
        SplitError::Unreadable(reason) => Error::Fatal(format!("{}: {reason}", path.display())),
    })
}

pub fn read_files<'a>(
    cx: &'a Context,
    plan: &'a StagePlan,
    processor: &mut Processor<'a>,
    paths: &[String],
) -> Result<()> {
    let (decoding, watching) = (decoding(plan), cx.log.is_durable());
    Driver::run(cx, plan, processor, |driver| {
        let mut stamps: HashMap<PathBuf, Stamp> = HashMap::new();
        loop {
            let listing = Listing::new(cx, paths)?;
            let (mut complete, mut seen) = (listing.is_final || !watching, HashSet::new());
            for (number, path) in if watching { listing.files } else { listing.expect_some()? }.into_iter().enumerate()
            {
                // A file that is named twice is read twice.
                let again = if seen.insert(path.clone()) { String::new() } else { format!(" {number}") };
                let name = format!("file {}{again}", path.display());
                let progress = driver.positions.get(&name)?.unwrap_or(Progress::Read(0));
                let (Progress::Read(skip) | Progress::Refused { read: skip, .. }) = progress else { continue };
                let Ok(stamp) = path.metadata().and_then(|about| Ok((about.len(), about.modified()?))) else {
                    continue;
                };
                let version = tailrace_engine::names::digest(format!("{stamp:?} {decoding:?}"));
                // A file that has changed since the last look may still be growing. Later ones wait, to keep the order.
                let old = stamp.1.elapsed().is_ok_and(|age| age > 2 * RESCAN);
                if watching && stamps.insert(path.clone(), stamp) != Some(stamp) && !old {
                    complete = false;
                    break;
                }
                stamps.remove(&path);
                let partition = if paths.len() > 1 { 0 } else { partition_of(&name) };
                match open_file(&path, &decoding) {
                    Err(Error::Fatal(reason)) if watching => {
                        let refused = Progress::Refused { version, read: skip };
                        if progress != refused {
                            refuse(driver, &name, reason, &refused)?;
                        }
                        complete = false;
                    }
                    opened => read(driver, &name, opened?, skip, partition)?,
                }
            }
            driver.commit(if complete { Intake::Ended } else { Intake::CaughtUp })?;
            if !watching {
                return Ok(());
            }
            cx.stop.sleep(RESCAN)?;
        }
    })
}

fn refuse(driver: &mut Driver, name: &str, reason: String, refused: &Progress) -> Result<()> {
    tracing::error!("{reason}");
    driver.transaction.dead_letter(&Letter::new("source", Cause::Parse, reason))?;
    driver.positions.set(&mut driver.transaction, name, refused)?;
    driver.commit(Intake::Reading)
}

fn read(
    driver: &mut Driver,
    name: &str,
    (mut splitter, file): (Splitter, Arc<File>),
    mut done: usize,
    partition: u32,
) -> Result<()> {
    let cx = driver.transaction.cx;
    for _ in 0..done {
        splitter.next().map_err(|error| Error::Fault(format!("cannot read {}: {error}", file.name)))?;
    }
    loop {
        let count = driver.feed(&mut splitter, &file, partition)?;
        done += count;
        // Without a broker a commit costs nothing, and lets the next stage start.
        if count == 0 || driver.transaction.is_due() || cx.stop.is_set() || !cx.log.is_durable() {
            driver.positions.set(
                &mut driver.transaction,
                name,
                &if count == 0 { Progress::Done } else { Progress::Read(done) },
            )?;
            driver.commit(Intake::Reading)?;
            cx.stop.sleep(Duration::ZERO)?;
        }
        if count == 0 {
            return Ok(());
        }
    }
}
