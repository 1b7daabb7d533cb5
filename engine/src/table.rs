//! A keyed table in memory. It only ever gains chunks, so an index over it needs to look at the new ones alone.

use std::{collections::BTreeMap, ops::Range};

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, new_null_array};
use arrow::compute::interleave;
use arrow::datatypes::Int64Type;
use foldhash::HashMap;

use crate::codec::{Codec, pick};
use crate::schema::Columns;
use crate::{Result, Rows, rows};

/// Gathering rows costs a little for each chunk, and compacting costs the whole table.
const MOST_CHUNKS: usize = 256;

pub type Tables = BTreeMap<String, Table>;

/// A chunk and a row in it.
pub(crate) type Place = (usize, usize);

/// Decides which of two rows with one key is the later.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Order {
    pub partition: i64,
    pub sequence: i64,
}

impl Order {
    /// Reads the two columns that follow a row's own.
    pub fn of(rows: &Rows, row: usize) -> Self {
        let number = |back: usize| rows.batch.column(rows.batch.num_columns() - back).as_primitive::<Int64Type>();
        Self { partition: number(2).value(row), sequence: number(1).value(row) }
    }

    /// Within a partition, arrival decides.
    pub fn replaces(self, old: Self) -> bool {
        self.partition == old.partition || (self.sequence, self.partition) > (old.sequence, old.partition)
    }
}

/// The latest row of each key, for steps to look up.
///
/// Every worker holds all of it. A new row for a key hides the old one, and hidden rows go when the chunks are compacted.
pub struct Table {
    columns: Columns,
    key: Vec<usize>,
    codec: Codec,
    chunks: Vec<(RecordBatch, Vec<bool>)>,
    /// A deleted key has no place, but keeps its order.
    keys: HashMap<Box<[u8]>, (Option<Place>, Order)>,
    dead: usize,
    compactions: u64,
}

/// How much of a table an index has seen.
#[derive(Default)]
pub(crate) struct Seen {
    compactions: u64,
    chunks: usize,
}

impl Table {
    pub fn new(columns: Columns, key: Vec<usize>) -> Result<Self> {
        let codec = Codec::of_keys(columns.pick(&key)?.types())?;
        Ok(Self { columns, key, codec, chunks: Vec::new(), keys: HashMap::default(), dead: 0, compactions: 0 })
    }

    /// Adds, replaces and deletes. The rows' last two columns are their partition and sequence number.
    pub fn apply(&mut self, rows: &Rows) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let keys = self.codec.encode(&pick(rows.columns(), &self.key))?;
        let chunk = self.chunks.len();
        let batch = self.columns.conform(rows.columns(), rows.len())?;
        self.chunks.push((batch, vec![false; rows.len()]));
        self.dead += rows.len();
        for (row, tag) in rows.tags.iter().enumerate() {
            let order = Order::of(rows, row);
            let entry = self.keys.entry(keys.get(row).into()).or_insert((None, order));
            if !order.replaces(entry.1) {
                continue;
            }
            if let Some((chunk, row)) = entry.0 {
                self.chunks[chunk].1[row] = false;
                self.dead += 1;
            }
            *entry = ((!tag.retract).then_some((chunk, row)), order);
            self.chunks[chunk].1[row] = !tag.retract;
            self.dead -= usize::from(!tag.retract);
        }
        if self.chunks.len() > MOST_CHUNKS || self.dead > self.keys.len().max(1024) {
            self.compact()?;
        }
        Ok(())
    }

    fn compact(&mut self) -> Result<()> {
        let mut live: Vec<&mut Place> = self.keys.values_mut().filter_map(|(place, _)| place.as_mut()).collect();
        live.sort_unstable();
        let places: Vec<Option<Place>> = live.iter().map(|place| Some(**place)).collect();
        live.into_iter().enumerate().for_each(|(row, place)| *place = (0, row));
        let columns = (0..self.columns.width()).map(|column| self.gather(column, &places));
        let batch = rows::named(self.columns.schema(), columns.collect::<Result<_>>()?, places.len())?;
        self.chunks = vec![(batch, vec![true; places.len()])];
        self.dead = 0;
        self.compactions += 1;
        Ok(())
    }

    pub fn rows(&self) -> Result<RecordBatch> {
        let mut places: Vec<Option<Place>> = self.keys.values().filter_map(|(place, _)| place.map(Some)).collect();
        places.sort_unstable();
        let columns = (0..self.columns.width()).map(|column| self.gather(column, &places));
        rows::named(self.columns.schema(), columns.collect::<Result<_>>()?, places.len())
    }

    pub fn entries(&self) -> usize {
        self.keys.len()
    }

    /// Whether an index must start over, and the chunks that it has to add.
    pub(crate) fn unseen(&self, seen: &mut Seen) -> (bool, Range<usize>) {
        let afresh = seen.compactions != self.compactions;
        let first = if afresh { 0 } else { seen.chunks };
        *seen = Seen { compactions: self.compactions, chunks: self.chunks.len() };
        (afresh, first..self.chunks.len())
    }

    pub(crate) fn chunk(&self, chunk: usize) -> &RecordBatch {
        &self.chunks[chunk].0
    }

    pub(crate) fn is_live(&self, (chunk, row): Place) -> bool {
        self.chunks[chunk].1[row]
    }

    pub(crate) fn gather(&self, column: usize, places: &[Option<Place>]) -> Result<ArrayRef> {
        let chunks = self.chunks.iter().map(|(batch, _)| batch.column(column));
        gather(chunks, self.columns.kind(column), places)
    }
}

/// One column's values at `places`, with a null for each `None`.
pub(crate) fn gather<'a>(
    chunks: impl Iterator<Item = &'a ArrayRef>,
    kind: &arrow::datatypes::DataType,
    places: &[Option<Place>],
) -> Result<ArrayRef> {
    let mut chunks: Vec<&dyn Array> = chunks.map(AsRef::as_ref).collect();
    let null = new_null_array(chunks.first().map_or(kind, |chunk| chunk.data_type()), 1);
    let nowhere = (chunks.len(), 0);
    chunks.push(&null);
    Ok(interleave(&chunks, &places.iter().map(|place| place.unwrap_or(nowhere)).collect::<Vec<_>>())?)
}
