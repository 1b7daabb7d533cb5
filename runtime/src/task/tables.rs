//! Loads a segment's tables before it starts, and follows those that come from a topic.

use std::time::Duration;

use tailrace_engine::plan::{Segment, StagePlan, TablePlan};
use tailrace_engine::{Table, Tables};
use tailrace_formats::{Meta, Records};
use tailrace_log::{Reader, read_all};

use super::decoder::SourceDecoder;
use super::keyed::{mark_deleted, number};
use crate::Result;
use crate::commit::letter::Letter;
use crate::commit::seal::unseal;
use crate::commit::transaction::Out;
use crate::context::Context;
use crate::history::backfill::Backfill;
use crate::metrics::Share;

struct Loader<'a> {
    stage: &'a StagePlan,
    group: &'a str,
    plan: &'a TablePlan,
    decoder: SourceDecoder,
    share: Share,
    reader: Option<Box<dyn Reader>>,
    loaded: bool,
}

pub struct LiveTables<'a> {
    cx: &'a Context,
    pub tables: Tables,
    loaders: Vec<Loader<'a>>,
    /// Bad rows, until their dead letters have committed, and how many of those are in the open transaction.
    letters: Vec<Letter>,
    sent: usize,
    changed: bool,
}

impl Loader<'_> {
    fn apply(&mut self, cx: &Context, records: Records, table: &mut Table, letters: &mut Vec<Letter>) -> Result<()> {
        let records = &unseal(&cx.options.keys, self.stage, self.plan.input.topic().unwrap_or_default(), records)?;
        let outcome = self.decoder.decode(cx, self.group, &records.rows()?, records)?;
        for bad in outcome.rejected {
            let letter = Letter::new(&format!("table {:?}", self.plan.name), bad.cause, bad.reason);
            letters.push(letter.about(self.plan.input.topic(), records, bad.row as usize));
        }
        let rows = self.plan.deleted.into_iter().fold(outcome.rows, mark_deleted);
        table.apply(&number(rows, records)?)?;
        self.share.set(table.entries());
        Ok(())
    }

    /// Reads a dataset's history, then its topic to the end, and keeps following that.
    fn read_topic(&mut self, cx: &Context, table: &mut Table, letters: &mut Vec<Letter>) -> Result<()> {
        let (plan, topic, mut starts) = (self.plan, self.plan.input.topic().unwrap_or_default(), Vec::new());
        plan.after.iter().try_for_each(|(group, topic)| cx.log.await_group(group, topic, &cx.stop))?;
        if let Some(mut backfill) =
            plan.input.history().map_or(Ok(None), |history| Backfill::open(cx, topic, history))?
        {
            for partition in 0..cx.log.partitions(topic)? {
                let (first, _) = cx.log.bounds(topic, partition)?;
                let Some(mut backlog) = backfill.backlog(cx, partition, None, first, i64::MIN)? else { continue };
                while let Some(fetched) = backlog.next(cx, usize::MAX)? {
                    self.apply(cx, fetched.records, table, letters)?;
                    cx.stop.sleep(Duration::ZERO)?;
                }
                starts.push((partition, backlog.until));
            }
        }
        let mut reader = cx.log.follow(&format!("{}/{}", self.group, plan.name), topic, &starts)?;
        read_all(&cx.stop, &mut *reader, |records| self.apply(cx, records, table, letters))?;
        self.reader = Some(reader);
        Ok(())
    }

    fn read_files(&mut self, cx: &Context, table: &mut Table, letters: &mut Vec<Letter>) -> Result<()> {
        cx.connectors.read_table(&cx.host(self.group), self.plan, &mut |mut reader| {
            loop {
                let records = reader.batch(usize::MAX, Meta::default)?;
                if records.is_empty() {
                    return Ok(());
                }
                self.apply(cx, records.finish(0), table, letters)?;
                cx.stop.sleep(Duration::ZERO)?;
            }
        })
    }
}

impl<'a> LiveTables<'a> {
    pub fn new(cx: &'a Context, stage: &'a StagePlan, segment: &'a Segment) -> Self {
        let loader = |plan: &'a TablePlan| {
            let gauge = cx.metrics.state_entries.with_label_values(&[&stage.pipeline, &stage.stage, &plan.name]);
            Loader {
                stage,
                group: &segment.group,
                plan,
                decoder: SourceDecoder::new(&plan.decoding),
                share: Share::new(&gauge),
                reader: None,
                loaded: false,
            }
        };
        let loaders = segment.tables.iter().map(loader).collect();
        Self { cx, tables: Tables::new(), loaders, letters: Vec::new(), sent: 0, changed: false }
    }

    /// Starts a session: reads each table that is not loaded, to its end.
    pub fn load(&mut self) -> Result<()> {
        self.sent = 0;
        for loader in self.loaders.iter_mut().filter(|loader| !loader.loaded) {
            let (plan, cx) = (loader.plan, self.cx);
            // After a fault the rows are applied again to the same table, whose indexes the steps hold.
            let table =
                self.tables.entry(plan.name.clone()).or_insert(Table::new(plan.columns.clone(), plan.key.clone())?);
            let result = match plan.input.topic() {
                None => loader.read_files(cx, table, &mut self.letters),
                Some(_) => loader.read_topic(cx, table, &mut self.letters),
            };
            result.map_err(|error| error.within(&format!("table {:?}", plan.name)))?;
            (loader.loaded, self.changed) = (true, true);
        }
        Ok(())
    }

    /// Applies what has arrived. Tells whether any table has changed since the last call.
    pub fn refresh(&mut self, out: &mut dyn Out) -> Result<bool> {
        for loader in &mut self.loaders {
            let (Some(reader), Some(table)) = (&mut loader.reader, self.tables.get_mut(&loader.plan.name)) else {
                continue;
            };
            for records in reader.poll(Duration::ZERO).inspect_err(|_| loader.loaded = false)? {
                loader.apply(self.cx, records, table, &mut self.letters)?;
                self.changed = true;
            }
        }
        self.report(None, out)?;
        Ok(std::mem::take(&mut self.changed))
    }

    /// Sends the dead letters that wait, and these.
    pub fn report(&mut self, more: impl IntoIterator<Item = Letter>, out: &mut dyn Out) -> Result<()> {
        self.letters.extend(more);
        let sent = std::mem::replace(&mut self.sent, self.letters.len());
        self.letters[sent..].iter().try_for_each(|letter| out.dead_letter(letter))
    }

    pub fn committed(&mut self) {
        self.letters.drain(..std::mem::take(&mut self.sent));
    }
}
