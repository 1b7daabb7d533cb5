//! Reads from a dataset's table what its topic no longer has, as the records that the rows were made of.

use std::time::{Duration, Instant};

use backon::BlockingRetryable;
use foldhash::HashSet;
use futures::TryStreamExt;
use tailrace_api::retry::MOMENT;
use tailrace_engine::plan::History;
use tailrace_formats::Records;
use tailrace_lake::Past;
use tailrace_log::Fetched;

use super::rows;
use crate::context::Context;
use crate::{Error, Result};

/// How long an archiver may take to wake before that counts as a fault.
const WAKING: Duration = Duration::from_secs(30);

/// One version of a dataset's table, from which a reader catches up.
///
/// A dataset's topic keeps only recent records. A reader that needs earlier ones takes each partition's [`Backlog`] from here,
/// and goes on in the topic at the offset where that ends.
pub struct Backfill {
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

impl Backfill {
    /// There is none without a lake, or without a table of this generation.
    pub fn open(cx: &Context, topic: &str, history: &History) -> Result<Option<Self>> {
        let (Some(lake), History { dataset, generation, wake_topic }) = (&cx.options.lake, history) else {
            return Ok(None);
        };

        // A log in memory gives all its records, whatever the archiver has stored of them by now.
        let before = (!cx.mode.keeps).then(|| cx.log.identity(topic)).transpose()?;
        let open = || {
            let opened = cx.in_lake(async {
                let store = lake.zone(&dataset.zone).await?;
                tailrace_lake::History::open(&store, &dataset.name, *generation, before.as_deref()).await
            });
            opened.map_err(|error| error.within(&format!("the history of {dataset}")))
        };
        let (began, mut is_woken) = (Instant::now(), false);
        let may_be_asleep = |error: &Error| {
            matches!(error, Error::Fault(_)) && cx.mode.has_broker && began.elapsed() < WAKING && !cx.stop.is_set()
        };
        let wake = |_: &Error, _| is_woken = is_woken || cx.log.wake(wake_topic).is_ok();
        let table = open.retry(MOMENT).when(may_be_asleep).notify(wake).call()?;
        let Some(table) = table else { return Ok(None) };
        Ok(Some(Self { table, topic: topic.into(), identity: cx.log.identity(topic)? }))
    }

    pub fn keys(&self, cx: &Context) -> Result<HashSet<Box<[u8]>>> {
        cx.in_lake(self.table.keys())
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
        let (stored, topic) = (self.table.state.width(), &self.topic);
        if stored > cx.log.partitions(topic)? {
            return Err(Error::Fatal(format!(
                "the table of {topic} was stored from {stored} partitions; give it as many"
            )));
        }
        let reach = self.table.state.reach(&self.identity, partition);
        let (from, until) = (position.unwrap_or(-reach.shift), reach.next - reach.shift);
        if from >= first || from >= until {
            return Ok(None);
        }
        let past = cx.in_lake(self.table.read(partition, from + reach.shift, since))?;
        let typed = self.table.state.content.schema.is_some();
        Ok(Some(Backlog { past, rest: Records::none(partition), typed, shift: reach.shift, from, until }))
    }
}

impl Backlog {
    /// At most so many records. Gives none at its end.
    pub fn next(&mut self, cx: &Context, most: usize) -> Result<Option<Fetched>> {
        while self.rest.is_empty() {
            let Some((rows, deleted)) = cx.in_lake(self.past.try_next())? else { return Ok(None) };
            self.rest = rows::records(&rows, &deleted, self.typed, self.rest.partition, self.shift)?;
        }
        let count = most.min(self.rest.len());
        let records = self.rest.slice(0, count);
        self.rest = self.rest.slice(count, self.rest.len() - count);
        Ok(Some(Fetched { next: records.meta[count - 1].offset + 1, records, epoch: None, at_end: false }))
    }
}
