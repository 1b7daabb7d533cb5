//! Applies changes to a keyed table. The files that hold a changed key are written again without it, and the new rows
//! go to files of their own, so rows that change often come to lie in few files.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, RecordBatch, StringArray};
use arrow::compute::{filter_record_batch, interleave_record_batch};
use arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef};
use arrow::row::{RowConverter, SortField};
use foldhash::HashMap;
use futures::TryStreamExt;

use crate::files::{File, GROUP_ROWS, Writer};
use crate::layout::{self, DATA, PARTITION, TIMESTAMP, conform, numbers, with_origin};
use crate::state::TableState;
use crate::table::{Change, Table};
use crate::{Result, Store};

pub const CHANGE_TYPE: &str = "_change_type";
/// Deletions are kept for readers of history who have seen the row before.
pub const TOMBSTONES: &str = "_tombstones";
/// So many small files are merged along with a change.
const MOST_SMALL_FILES: usize = 16;

/// A batch and a row in it.
type Place = (usize, usize);

pub fn tombstones(generation: i32) -> String {
    format!("{TOMBSTONES}/{generation}")
}

pub fn tombstone_writer(store: &Store, generation: i32) -> Writer {
    Writer::new(store, &(tombstones(generation) + "/"), with_origin(&Fields::empty()), usize::MAX)
}

#[derive(Default)]
pub struct Pending {
    batches: Vec<RecordBatch>,
    deleted: Vec<Vec<bool>>,
    pub bytes: usize,
}

/// Each key's last change.
pub struct Merge {
    pending: Pending,
    /// Whether the table has the key is found out anew for each attempt.
    last: HashMap<Option<Box<[u8]>>, (Place, bool)>,
}

fn keys(batch: &RecordBatch) -> Result<impl Iterator<Item = Option<Box<[u8]>>>> {
    Ok(layout::keys(batch)?.map(|key| key.map(Box::from)))
}

impl Pending {
    pub fn push(&mut self, rows: RecordBatch, deleted: Vec<bool>) {
        self.bytes += rows.get_array_memory_size();
        self.batches.push(rows);
        self.deleted.push(deleted);
    }

    fn take(&self, places: &[Place]) -> Result<RecordBatch> {
        Ok(interleave_record_batch(&self.batches.iter().collect::<Vec<_>>(), places)?)
    }

    /// A tombstone is a fact of the topic, so it is written whether or not the commit follows.
    pub async fn prepare(self, store: &Store, generation: i32) -> Result<Option<Merge>> {
        let origins = self.batches.iter().map(|batch| Ok((numbers(batch, PARTITION)?, numbers(batch, TIMESTAMP)?)));
        let origins: Vec<_> = origins.collect::<Result<_>>()?;
        let origin = |(batch, row): Place| (origins[batch].0.value(row), origins[batch].1.value(row));
        let mut last: HashMap<_, (Place, bool)> = HashMap::default();
        for (batch, rows) in self.batches.iter().enumerate() {
            for (row, key) in keys(rows)?.enumerate() {
                let (place, _) = last.entry(key).or_insert(((batch, row), false));
                // A key is in two partitions only when its writer was replaced by one that spreads rows otherwise.
                let (old, new) = (origin(*place), origin((batch, row)));
                if old.0 == new.0 || old.1 <= new.1 {
                    *place = (batch, row);
                }
            }
        }
        let mut gone: Vec<Place> = last.values().map(|(at, _)| *at).filter(|at| self.deleted[at.0][at.1]).collect();
        gone.sort_unstable();
        let mut writer = tombstone_writer(store, generation);
        for places in gone.chunks(8192) {
            writer.write(&self.take(places)?).await?;
        }
        writer.finish().await?;
        Ok((!last.is_empty()).then_some(Merge { pending: self, last }))
    }
}

/// Writes the change feed.
struct Feed {
    writer: Writer,
    columns: SchemaRef,
    schema: SchemaRef,
}

impl Feed {
    fn new(store: &Store, columns: &SchemaRef) -> Self {
        let kind = Arc::new(Field::new(CHANGE_TYPE, DataType::Utf8, true));
        let schema = Arc::new(Schema::new(columns.fields().iter().cloned().chain([kind]).collect::<Fields>()));
        Self {
            writer: Writer::new(store, "_change_data/cdc-", schema.clone(), usize::MAX),
            columns: columns.clone(),
            schema,
        }
    }

    /// Gives the number of rows.
    async fn write(&mut self, kind: &str, rows: &RecordBatch) -> Result<i64> {
        let mut columns = conform(rows, &self.columns)?.columns().to_vec();
        columns.push(Arc::new(StringArray::from_iter_values(std::iter::repeat_n(kind, rows.num_rows()))) as ArrayRef);
        self.writer.write(&RecordBatch::try_new(self.schema.clone(), columns)?).await.map(|()| rows.num_rows() as i64)
    }

    /// Writes the pairs of rows that differ. Gives their number.
    async fn update(&mut self, before: &RecordBatch, after: &RecordBatch) -> Result<i64> {
        let fields = self.columns.fields().iter().map(|field| SortField::new(field.data_type().clone()));
        let converter = RowConverter::new(fields.collect())?;
        let encode = |rows| Ok::<_, crate::Error>(converter.convert_columns(conform(rows, &self.columns)?.columns())?);
        let differs: BooleanArray = encode(before)?.iter().zip(&encode(after)?).map(|(a, b)| a != b).collect();
        self.write("update_preimage", &filter_record_batch(before, &differs)?).await?;
        self.write("update_postimage", &filter_record_batch(after, &differs)?).await
    }
}

impl Merge {
    async fn touches(&self, store: &Store, file: &File) -> Result<bool> {
        let mut batches = file.keys(store).await?;
        while let Some(batch) = batches.try_next().await? {
            if keys(&batch)?.any(|key| self.last.contains_key(&key)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub async fn apply(&mut self, table: &Table, state: TableState, whole: bool) -> Result<Change> {
        let (store, schema) = (&table.store, with_origin(state.columns.schema().fields()));
        let (mut data, mut feed) =
            (Writer::new(store, DATA, schema.clone(), GROUP_ROWS), Feed::new(store, state.columns.schema()));
        let mut change = Change::new("MERGE", state);
        let counts = &mut change.state.counts;
        let is_small = |file: &&File| file.rows < GROUP_ROWS as i64 / 4 && file.size < 8 << 20;
        let crowded = table.files.iter().filter(is_small).count() >= MOST_SMALL_FILES;
        self.last.values_mut().for_each(|(_, found)| *found = false);
        for file in &table.files {
            if !(whole || (crowded && is_small(&file)) || self.touches(store, file).await?) {
                continue;
            }
            change.removed.push(file.clone());
            let mut batches = file.read(store, schema.clone(), None).await?;
            while let Some(old) = batches.try_next().await? {
                let (mut kept, mut gone, mut replaced, mut places) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
                for key in keys(&old)? {
                    let change = self.last.get_mut(&key).map(|(place, found)| (*found = true, *place).1);
                    let new = change.filter(|place| !self.pending.deleted[place.0][place.1]);
                    kept.push(change.is_none() && !whole);
                    gone.push(new.is_none() && (change.is_some() || whole));
                    replaced.push(new.is_some());
                    places.extend(new);
                }
                let those = |rows: Vec<bool>| filter_record_batch(&old, &rows.into());
                data.write(&those(kept)?).await?;
                counts.deleted += feed.write("delete", &those(gone)?).await?;
                if !places.is_empty() {
                    counts.updated += feed.update(&those(replaced)?, &self.pending.take(&places)?).await?;
                }
            }
        }
        // A small table stays one file.
        if change.removed.iter().map(|file| file.rows).sum::<i64>() > GROUP_ROWS as i64 / 4 {
            change.added = data.finish().await?;
        }
        let mut new: Vec<_> = self.last.values().filter(|(at, _)| !self.pending.deleted[at.0][at.1]).collect();
        new.sort_unstable();
        for part in new.chunks(8192) {
            let rows = self.pending.take(&part.iter().map(|(place, _)| *place).collect::<Vec<_>>())?;
            data.write(&rows).await?;
            let inserted = filter_record_batch(&rows, &part.iter().map(|(_, found)| !found).collect())?;
            counts.inserted += inserted.num_rows() as i64;
            if !change.removed.is_empty() {
                feed.write("insert", &inserted).await?;
            }
        }
        change.added.extend(data.finish().await?);
        change.changes = feed.writer.finish().await?;
        change.changes_rows = change.removed.is_empty() || !change.changes.is_empty();
        Ok(change)
    }
}
