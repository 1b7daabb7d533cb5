//! Writes a topic's records to its table exactly once: each commit says how far it reaches in every partition, and is
//! made only if the one before ended where its records begin.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use serde_json::Value;
use tailrace_engine::plan::ArchivePlan;
use tailrace_engine::planner::misfit;
use tailrace_engine::schema::Columns;

use crate::files::{File, Writer};
use crate::layout::{self, DATA};
use crate::merge::Pending;
use crate::state::{Counts, Reach, TableState};
use crate::table::{Change, Table};
use crate::{Error, Result, Store, invalid};

pub struct Archive {
    pub table: Table,
    /// What [`Self::push`] takes, before the origin columns.
    pub columns: Columns,
    plan: ArchivePlan,
    topic: String,
    /// For each partition that has moved since the last commit: where it stood, and its next offset in the topic.
    moved: BTreeMap<u32, (Reach, i64)>,
    appended: Writer,
    pending: Pending,
    rows: usize,
}

impl Archive {
    /// `topic` is the id of the plan's topic. A table of an earlier generation is emptied.
    pub async fn open(zone: &Store, plan: &ArchivePlan, topic: String) -> Result<Self> {
        let mut table = Table::open(zone, &plan.name).await?;
        let generation = plan.content.generation;
        while let Some(old) = table.state.as_ref().filter(|old| old.content.generation < generation) {
            let mut state = TableState::empty(plan.content.clone(), layout::columns(None, &plan.content)?);
            (state.counts.deleted, state.lineage, state.topic) = (old.rows, plan.lineage.clone(), Some(topic.clone()));
            table.commit(&Change { removed: table.files.clone(), ..Change::new("REPLACE TABLE", state) }).await?;
        }
        table.purge_unprotected().await?;
        let columns = following(&table, plan)?.columns;
        let appended = Writer::new(&table.store, DATA, layout::with_origin(columns.schema().fields()), usize::MAX);
        let (moved, pending, rows) = Default::default();
        Ok(Self { table, columns, plan: plan.clone(), topic, moved, appended, pending, rows })
    }

    fn reach(&self, partition: u32) -> Reach {
        self.table.state.as_ref().map(|state| state.reach(&self.topic, partition)).unwrap_or_default()
    }

    /// The offset in the topic before which all is stored.
    pub fn stored(&self, partition: u32) -> i64 {
        let reach = self.reach(partition);
        reach.next - reach.shift
    }

    /// Starts to take a partition. Gives the offset to read from, and what to add to offsets for [`Self::push`].
    pub fn take(&mut self, partition: u32) -> (i64, i64) {
        self.moved.insert(partition, (self.reach(partition), self.stored(partition)));
        (self.stored(partition), self.reach(partition).shift)
    }

    pub fn release(&mut self, partition: u32) {
        self.moved.remove(&partition);
    }

    /// Says that all records before an offset in the topic have been pushed.
    pub fn advance(&mut self, partition: u32, next: i64) {
        self.moved.entry(partition).and_modify(|(_, offset)| *offset = next.max(*offset));
    }

    /// The rows have the origin columns. Of a keyed table, some may be deletions.
    pub async fn push(&mut self, rows: RecordBatch, deleted: Vec<bool>) -> Result<()> {
        self.rows += rows.num_rows();
        if self.plan.content.key.is_empty() {
            return self.appended.write(&rows).await;
        }
        self.pending.push(rows, deleted);
        Ok(())
    }

    pub fn has_rows(&self) -> bool {
        self.rows > 0
    }

    /// Whether it holds so much in memory, or would lose so much work, that it should commit.
    pub fn is_full(&self) -> bool {
        self.pending.bytes > 64 << 20 || self.rows > 4_000_000
    }

    /// Makes a version of all that was pushed. If that is the `whole` of a keyed table, other rows are deleted.
    pub async fn commit(&mut self, runs: &[Value], whole: bool) -> Result<Counts> {
        let (appended, pending) = (self.appended.finish().await?, std::mem::take(&mut self.pending));
        let mut merge = pending.prepare(&self.table.store, self.plan.content.generation).await?;
        loop {
            self.table.refresh().await?;
            let mut state = following(&self.table, &self.plan)?;
            state.partitions = state.partitions.keys().map(|&partition| (partition, self.reach(partition))).collect();
            for (&partition, &(before, offset)) in &self.moved {
                if self.reach(partition) != before {
                    return Err(Error::Overtaken);
                }
                state.partitions.insert(partition, Reach { next: offset + before.shift, ..before });
            }
            (state.topic, state.runs) = (Some(self.topic.clone()), runs.into());
            let mut change = match &mut merge {
                Some(merge) => merge.apply(&self.table, state, whole).await?,
                None => append(state, &appended),
            };
            let counts = change.state.counts;
            change.state.rows += counts.inserted - counts.deleted;
            if self.table.commit(&change).await? {
                self.moved.iter_mut().for_each(|(partition, (reach, _))| *reach = change.state.partitions[partition]);
                self.rows = 0;
                return Ok(counts);
            }
        }
    }

    /// Keeps a record that does not fit the table in a file beside it. Gives the file's path.
    pub async fn set_aside(&self, partition: u32, offset: i64, record: &[u8]) -> Result<String> {
        let path = format!("_rejected/{}-{partition}-{offset}", self.plan.content.generation);
        self.table.store.put(&path, record.to_vec().into(), true).await.map(|_| path)
    }
}

fn append(mut state: TableState, files: &[File]) -> Change {
    state.counts.inserted = files.iter().map(|file| file.rows).sum();
    Change { added: files.into(), ..Change::new("WRITE", state) }
}

/// The state of a table that goes on under a plan.
fn following(table: &Table, plan: &ArchivePlan) -> Result<TableState> {
    let (old, content) = (table.state.as_ref(), plan.content.clone());
    if let Some(old) = old.filter(|old| old.content.generation != content.generation) {
        return invalid(format!("the table is in generation {}, not {}", old.content.generation, content.generation));
    }
    if let Some(why) = old.and_then(|old| misfit(&old.content, &content)) {
        return invalid(format!("the table cannot take these rows: {why}"));
    }
    let columns = layout::columns(old.map(|old| &old.columns), &content)?;
    let state = old.map_or_else(|| TableState::empty(content.clone(), columns.clone()), TableState::following);
    Ok(TableState { content, columns, lineage: plan.lineage.clone(), expires: None, ..state })
}
