//! Compacts small files, writes checkpoints, and expires rows and versions.

use arrow::array::BooleanArray;
use arrow::compute::filter_record_batch;
use arrow::datatypes::Fields;
use foldhash::{HashMap, HashSet};
use futures::TryStreamExt;
use tailrace_api::Span;

use crate::Result;
use crate::files::{File, LARGEST, Writer};
use crate::history::{forgotten, forgotten_path, tombstone_files};
use crate::layout::{self, DATA, OFFSET, PARTITION, TIMESTAMP, numbers, with_origin};
use crate::merge::{TOMBSTONES, tombstone_writer, tombstones};
use crate::table::{Change, Commit, LOG, Table};

const CHECKPOINT_EVERY: i64 = 100;
/// So many files are merged at least.
const FAN_IN: usize = 16;
/// No file waits this long for its commit, in milliseconds.
const LONGEST_WRITE: i64 = 3_600_000;

fn millis(span: Span) -> i64 {
    span.micros() / 1000
}

/// The newest files, as far back as each is no larger than those after it together. So a row is rewritten only a few
/// times, and the files keep their order.
fn mergeable(files: &[File], since: i64) -> &[File] {
    let (mut start, mut rows, mut size) = (files.len(), 0, 0);
    for (index, file) in files.iter().enumerate().rev() {
        size += file.size as usize;
        if size > LARGEST || file.time < since {
            break;
        }
        start = if file.rows <= rows { index } else { start };
        rows += file.rows;
    }
    &files[start..]
}

impl Table {
    /// What follows each commit. Rows expire by the file, so with a `retention` only files of one age are merged.
    pub async fn groom(&mut self, retention: Option<Span>, history: Span) -> Result<()> {
        self.checkpoint_if_due(history).await?;
        let Some(state) = self.state.as_ref().map(|state| state.following()) else { return Ok(()) };
        let period = retention.map_or(i64::MAX, |span| (millis(span) / 8).max(1));
        let removed = mergeable(&self.files, self.time - self.time % period).to_vec();
        if !state.content.key.is_empty() || removed.len() < FAN_IN {
            return Ok(());
        }
        let schema = with_origin(state.columns.schema().fields());
        let mut writer = Writer::new(&self.store, DATA, schema.clone(), usize::MAX);
        for file in &removed {
            let mut batches = file.read(&self.store, schema.clone(), None).await?;
            while let Some(batch) = batches.try_next().await? {
                writer.write(&batch).await?;
            }
        }
        let added = writer.finish().await?;
        // Another writer that came first has the same duty.
        if self.commit(&Change { added, removed, changes_rows: false, ..Change::new("OPTIMIZE", state) }).await? {
            self.checkpoint_if_due(history).await?;
        }
        Ok(())
    }

    async fn checkpoint_if_due(&self, history: Span) -> Result<()> {
        match self.version {
            Some(version) if version > 0 && version % CHECKPOINT_EVERY == 0 => self.checkpoint(version, history).await,
            _ => Ok(()),
        }
    }

    pub(crate) async fn write_checkpoint(&self, version: i64) -> Result<()> {
        deltalake::checkpoints::create_checkpoint(&Self::delta(&self.store, Some(version)).await?, None).await?;
        self.store.sync(&format!("{LOG}/{version:020}.checkpoint.parquet"))
    }

    async fn checkpoint(&self, version: i64, history: Span) -> Result<()> {
        self.write_checkpoint(version).await?;
        self.merge_tombstones(self.time - millis(history)).await
    }

    /// Keeps the last deletion of each key, if it came after a time in milliseconds.
    async fn merge_tombstones(&self, since: i64) -> Result<()> {
        let generation = self.state.as_ref().map_or(0, |state| state.content.generation);
        let (files, mut batches) = (tombstone_files(&self.store, generation).await?, Vec::new());
        if files.len() < FAN_IN {
            return Ok(());
        }
        for file in &files {
            let read = file.read(&self.store, with_origin(&Fields::empty()), None).await?;
            batches.extend(read.try_collect::<Vec<_>>().await?);
        }
        let mut entries = Vec::new();
        for batch in &batches {
            let keys = numbers(batch, PARTITION)?.iter().zip(layout::keys(batch)?);
            entries.push(keys.zip(numbers(batch, OFFSET)?).collect::<Vec<_>>());
        }
        let mut last = HashMap::default();
        for &(key, offset) in entries.iter().flatten() {
            last.entry(key).and_modify(|last| *last = offset.max(*last)).or_insert(offset);
        }
        let (mut writer, mut forgotten) =
            (tombstone_writer(&self.store, generation), forgotten(&self.store, generation).await?);
        for (batch, entries) in batches.iter().zip(&entries) {
            let kept: BooleanArray = entries
                .iter()
                .zip(numbers(batch, TIMESTAMP)?.values())
                .map(|((key, offset), time)| last[key] == *offset && *time > since)
                .collect();
            writer.write(&filter_record_batch(batch, &kept)?).await?;
            for (((partition, _), offset), _) in
                entries.iter().zip(numbers(batch, TIMESTAMP)?.values()).filter(|(_, time)| **time <= since)
            {
                let known = forgotten.entry(partition.unwrap_or(0) as u32).or_default();
                *known = offset.unwrap_or(0).max(*known);
            }
        }
        self.store.put(&forgotten_path(generation), serde_json::to_vec(&forgotten)?.into(), true).await?;
        writer.finish().await?;
        self.store.delete(files.iter().map(|file| file.path.as_str().into()).collect()).await
    }

    /// Removes the rows that were stored longer ago than `retention`, and the versions that were replaced longer ago
    /// than `history`. `now` is in milliseconds.
    pub async fn expire(&mut self, now: i64, retention: Option<Span>, history: Span) -> Result<()> {
        self.refresh().await?;
        let Some(mut state) = self.state.as_ref().map(|state| state.following()) else { return Ok(()) };
        let is_old = |file: &&File| retention.is_some_and(|span| file.time <= now - millis(span));
        let removed: Vec<File> = self.files.iter().filter(is_old).cloned().collect();
        if !removed.is_empty() {
            state.counts.deleted = removed.iter().map(|file| file.rows).sum();
            (state.rows, state.expired) = (state.rows - state.counts.deleted, true);
            self.commit(&Change { removed, ..Change::new("DELETE", state) }).await?;
        }
        // The log can be cut only at a checkpoint, and a quiet table would seldom have one.
        let ([commits, mut checkpoints], latest) = (self.versions().await?, self.version.unwrap_or(0));
        let since = Commit::read(&self.store, checkpoints.last().copied().unwrap_or(0)).await?;
        let is_stale = since.is_some_and(|commit| commit.time < now - millis(history) / 30);
        if is_stale && latest > 0 && checkpoints.last() != Some(&latest) {
            self.checkpoint(latest, history).await?;
            checkpoints.push(latest);
        }
        let horizon = self.last_by(&checkpoints, now - millis(history)).await?;
        match horizon.filter(|horizon| commits.first() < Some(horizon)) {
            Some(horizon) => self.forget_before(horizon, now).await,
            None => Ok(()),
        }
    }

    /// A file that is no part of a version, and much older than the next, is no part of a later one either. That also
    /// finds the files of commits that were never made.
    async fn forget_before(&self, horizon: i64, now: i64) -> Result<()> {
        let next = Commit::read(&self.store, horizon + 1).await?.map_or(now, |commit| commit.time);
        let oldest = Self::load(self.store.clone(), Some(horizon)).await?;
        let kept: HashSet<&str> = oldest.files.iter().chain(&self.files).map(|file| file.path.as_str()).collect();
        let deletions = tombstones(self.state.as_ref().map_or(0, |state| state.content.generation)) + "/";
        let (mut log, mut data) = (Vec::new(), Vec::new());
        let mut listed = self.store.objects.list(None);
        while let Some(file) = listed.try_next().await? {
            let (path, name) = (file.location.as_ref(), file.location.filename().unwrap_or_default());
            let is_old = file.last_modified.timestamp_millis() < next - LONGEST_WRITE;
            let is_ours = [DATA, "_change_data/", ".", TOMBSTONES].iter().any(|start| path.starts_with(start));
            if path.starts_with(LOG) && name.get(..20).and_then(|n| n.parse().ok()).is_some_and(|n: i64| n < horizon) {
                log.push(file.location);
            } else if is_old && is_ours && !kept.contains(path) && !path.starts_with(&deletions) {
                data.push(file.location);
            }
        }
        // Oldest first, and the log before the data, so that no version that is listed lacks a file.
        log.sort();
        self.store.delete(log).await?;
        self.store.delete(data).await
    }
}
