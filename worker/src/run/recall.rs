//! Reads from a dataset's table what its topic no longer has, as the records that the rows were made of.

use std::time::{Duration, Instant};

use foldhash::HashSet;
use futures::TryStreamExt;
use tailrace_engine::plan::History;
use tailrace_lake::Past;

use crate::archive::rows;
use crate::log::{Fetched, Records};
use crate::{Context, Error, Result};

/// How long an archiver may take to wake before that counts as a fault.
const WAKING: Duration = Duration::from_secs(30);

/// One version of the table.
pub struct Recall {
    table: tailrace_lake::History,
    topic: String,
    identity: String,
}

/// One partition's history.
pub struct Backlog {
    past: Past,
    rest: Records,
    typed: bool,
    shift: i64,
    /// In the topic's offsets: where it starts, which is below 0 for what earlier topics held, and where it ends.
    pub from: i64,
    pub until: i64,
}

impl Recall {
    /// There is none without a lake, or without a table of this generation.
    pub fn open(cx: &Context, topic: &str, history: &History) -> Result<Option<Self>> {
        let (Some(lake), History { dataset, generation, bell }) = (&cx.options.lake, history) else { return Ok(None) };
        let (began, mut rung) = (Instant::now(), false);
        // A log in memory gives all its records, whatever the archiver has stored of them by now.
        let before = (!cx.log.is_durable()).then(|| cx.log.identity(topic)).transpose()?;
        let table = loop {
            let opened = cx.runtime.block_on(async {
                tailrace_lake::History::open(
                    &lake.zone(&dataset.zone).await?,
                    &dataset.name,
                    *generation,
                    before.as_deref(),
                )
                .await
            });
            match opened.map_err(|error| Error::from(error).within(&format!("the history of {dataset}"))) {
                Err(Error::Fault(_)) if cx.log.is_durable() && began.elapsed() < WAKING => {
                    rung = rung || cx.log.ring(bell).is_ok();
                    cx.stop.sleep(Duration::from_millis(100))?;
                }
                opened => break opened?,
            }
        };
        let Some(table) = table else { return Ok(None) };
        Ok(Some(Self { table, topic: topic.into(), identity: cx.log.identity(topic)? }))
    }

    pub fn keys(&self, cx: &Context) -> Result<HashSet<Box<[u8]>>> {
        Ok(cx.runtime.block_on(self.table.keys())?)
    }

    /// What a reader at `position`, or a new one, lacks in a partition whose first offset is `first`. It leaves out what
    /// arrived before a time in milliseconds.
    pub fn backlog(
        &mut self,
        cx: &Context,
        partition: u32,
        position: Option<i64>,
        first: i64,
        since: i64,
    ) -> Result<Option<Backlog>> {
        let (stored, topic) = (self.table.mark.width(), &self.topic);
        if stored > cx.log.partitions(topic)? {
            return Err(Error::Fatal(format!(
                "the table of {topic} was stored from {stored} partitions; give it as many"
            )));
        }
        let reach = self.table.mark.reach(&self.identity, partition);
        let (from, until) = (position.unwrap_or(-reach.shift), reach.next - reach.shift);
        if from >= first || from >= until {
            return Ok(None);
        }
        let past = cx.runtime.block_on(self.table.read(partition, from + reach.shift, since))?;
        let typed = self.table.mark.content.schema.is_some();
        Ok(Some(Backlog { past, rest: Records::none(partition), typed, shift: reach.shift, from, until }))
    }
}

impl Backlog {
    /// At most so many records. Gives none at its end.
    pub fn next(&mut self, cx: &Context, most: usize) -> Result<Option<Fetched>> {
        while self.rest.is_empty() {
            let Some((rows, deleted)) = cx.runtime.block_on(self.past.try_next())? else { return Ok(None) };
            self.rest = rows::records(&rows, &deleted, self.typed, self.rest.partition, self.shift)?;
        }
        let count = most.min(self.rest.len());
        let records = self.rest.slice(0, count);
        self.rest = self.rest.slice(count, self.rest.len() - count);
        Ok(Some(Fetched { next: records.meta[count - 1].offset + 1, records, epoch: None, at_end: false }))
    }
}
