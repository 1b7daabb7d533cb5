//! Reads one version of a table in the order of its topic.

use arrow::array::{BooleanArray, RecordBatch, UInt32Array};
use arrow::compute::{concat_batches, filter_record_batch, take_record_batch};
use arrow::datatypes::SchemaRef;
use foldhash::HashSet;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use crate::files::{File, Offsets};
use crate::layout::{self, OFFSET, TIMESTAMP, numbers, with_origin};
use crate::merge::tombstones;
use crate::state::TableState;
use crate::{Error, Result, Store, Table};

pub struct History {
    store: Store,
    pub state: TableState,
    files: Vec<File>,
    /// The footers of `files`, once they have been read.
    offsets: Vec<Offsets>,
}

/// Rows with the origin columns, and which of them are deletions.
pub type Past = BoxStream<'static, Result<(RecordBatch, Vec<bool>)>>;

pub(crate) async fn tombstone_files(store: &Store, generation: i32) -> Result<Vec<File>> {
    let listed = store.list(&tombstones(generation)).await?.into_iter();
    let listed = listed.filter(|file| file.location.extension() == Some("parquet"));
    Ok(listed.map(|file| File { path: file.location.into(), size: file.size, rows: 0, time: 0 }).collect())
}

pub(crate) fn forgotten_path(generation: i32) -> String {
    tombstones(generation) + "/forgotten.json"
}

/// For each partition, the offset of the last deletion that is no longer kept.
pub(crate) async fn forgotten(store: &Store, generation: i32) -> Result<std::collections::BTreeMap<u32, i64>> {
    Ok(store
        .get(&forgotten_path(generation))
        .await?
        .map(|json| serde_json::from_slice(&json))
        .transpose()?
        .unwrap_or_default())
}

impl History {
    /// There is none if the table is of another generation. With `before`, it is the last version without the records of
    /// the topic that has this id.
    pub async fn open(zone: &Store, name: &str, generation: i32, before: Option<&str>) -> Result<Option<Self>> {
        let mut table = Table::open(zone, name).await?;
        while before.is_some() && table.state.as_ref().and_then(|state| state.topic.as_deref()) == before {
            let Some(version @ 1..) = table.version else { return Ok(None) };
            table = Table::load(table.store, Some(version - 1)).await?;
        }
        let state = table.live().filter(|state| state.content.generation == generation).cloned();
        Ok(state.map(|state| Self { store: table.store, state, files: table.files, offsets: Vec::new() }))
    }

    /// The keys of the messages that its rows were made of.
    pub async fn keys(&self) -> Result<HashSet<Box<[u8]>>> {
        let mut keys = HashSet::default();
        for file in &self.files {
            let mut batches = file.keys(&self.store).await?;
            while let Some(batch) = batches.try_next().await? {
                keys.extend(layout::keys(&batch)?.flatten().map(Box::from));
            }
        }
        Ok(keys)
    }

    /// A partition's rows from one of the table's offsets on, if they arrived at or after a time in milliseconds.
    pub async fn read(&mut self, partition: u32, from: i64, since: i64) -> Result<Past> {
        let (store, next) = (self.store.clone(), self.state.partitions.get(&partition).map_or(0, |reach| reach.next));
        if self.offsets.is_empty() {
            let footers: Vec<_> = self.files.iter().map(|file| file.offsets(&store)).collect();
            self.offsets = stream::iter(footers).buffered(16).try_collect().await?;
        }
        let range = |offsets: &Offsets| offsets.get(&partition.into()).copied().filter(|(_, highest)| *highest >= from);
        let mut files: Vec<_> = self
            .files
            .iter()
            .zip(&self.offsets)
            .filter_map(|(file, offsets)| Some((range(offsets)?, file.clone())))
            .collect();
        files.sort_by_key(|(range, _)| *range);
        let schema = with_origin(self.state.columns.schema().fields());
        let read = |files: Vec<File>| {
            let (store, schema) = (store.clone(), schema.clone());
            let opened = stream::iter(files).then(move |file| {
                let (store, schema) = (store.clone(), schema.clone());
                async move { file.read(&store, schema, Some((partition.into(), from..next))).await }
            });
            opened.try_flatten().map(move |rows| arrived_since(&rows?, since)).boxed()
        };
        let rows = read(files.into_iter().map(|(_, file)| file).collect());
        if self.state.content.key.is_empty() {
            return Ok(rows
                .map_ok(|rows| (vec![false; rows.num_rows()], rows))
                .map_ok(|(no, rows)| (rows, no))
                .boxed());
        }
        if from > 0 && forgotten(&store, self.state.content.generation).await?.get(&partition) >= Some(&from) {
            return crate::invalid(
                "the reader is further behind than the zone's history, so it would miss deletions; replay it",
            );
        }
        // A reader that starts at the beginning has no row to take back.
        let deletions =
            if from > 0 { tombstone_files(&store, self.state.content.generation).await? } else { Vec::new() };
        let deletions = read(deletions);
        let sorted = async move { in_order(&schema, rows.try_collect().await?, deletions.try_collect().await?) };
        Ok(stream::once(sorted).try_flatten().boxed())
    }
}

fn arrived_since(rows: &RecordBatch, since: i64) -> Result<RecordBatch> {
    let wanted: BooleanArray = numbers(rows, TIMESTAMP)?.values().iter().map(|time| *time >= since).collect();
    Ok(filter_record_batch(rows, &wanted)?)
}

/// A keyed table's files have no order.
fn in_order(schema: &SchemaRef, rows: Vec<RecordBatch>, deletions: Vec<RecordBatch>) -> Result<Past> {
    let live: usize = rows.iter().map(RecordBatch::num_rows).sum();
    let all = concat_batches(schema, rows.iter().chain(&deletions))?;
    let (offsets, mut order) = (numbers(&all, OFFSET)?.clone(), (0..all.num_rows() as u32).collect::<Vec<_>>());
    order.sort_by_key(|row| offsets.value(*row as usize));
    order.dedup_by_key(|row| offsets.value(*row as usize));
    let parts = stream::iter(order).chunks(8192).map(move |part| {
        let deleted = part.iter().map(|row| *row as usize >= live).collect();
        Ok::<_, Error>((take_record_batch(&all, &UInt32Array::from(part))?, deleted))
    });
    Ok(parts.boxed())
}
