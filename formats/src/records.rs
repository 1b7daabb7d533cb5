//! A batch of records from one partition or file, as bytes.

use std::sync::Arc;

use arrow::array::{Array, ArrayBuilder, ArrayRef, BinaryArray, BinaryBuilder};
use tailrace_engine::time::Stamp;
use tailrace_engine::{Rows, Tag};

use crate::Result;
use crate::declared::Declared;

/// The file or upload that records came from. It travels with them through datasets.
#[derive(Debug, Default, PartialEq)]
pub struct File {
    pub name: String,
    /// The header that a CSV record stood under, for as long as it is not decoded.
    pub header: Option<Vec<u8>>,
    /// How it spells its values, for as long as they are untyped.
    pub style: Option<String>,
}

impl File {
    /// Gives the `last` one again if it is the same.
    pub fn shared(last: &mut Option<Arc<Self>>, name: &str, header: Option<&[u8]>, style: Option<&str>) -> Arc<Self> {
        last.take_if(|file| (&*file.name, file.header.as_deref(), file.style.as_deref()) != (name, header, style));
        let new = || Self { name: name.into(), header: header.map(Vec::from), style: style.map(String::from) };
        last.get_or_insert_with(|| Arc::new(new())).clone()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Meta {
    /// In a file, the line.
    pub offset: i64,
    /// In milliseconds.
    pub timestamp: i64,
    /// The number that a driver gave the record: a later one is higher. It starts from the clock's microseconds.
    pub sequence: Option<i64>,
    pub file: Option<Arc<File>>,
    /// In a dataset: the run that it is part of.
    pub run: Option<Arc<String>>,
    /// In a dataset: its [`Stamp`](tailrace_engine::time::Stamp).
    pub stamp: Option<Arc<str>>,
    /// Of a Parquet or Avro file: the row that the record shows as JSON.
    pub declared: Option<Arc<Declared>>,
    /// The message's headers that are not Tailrace's own.
    pub headers: Option<Arc<Headers>>,
}

pub type Headers = Vec<(String, Option<Vec<u8>>)>;

impl Meta {
    /// When the record came to its driver, or else to Kafka, in microseconds.
    pub fn born(&self) -> i64 {
        self.sequence.unwrap_or(self.timestamp.saturating_mul(1000))
    }

    pub fn stamp(&self) -> Stamp<'_> {
        self.stamp.as_deref().map(Stamp::read).unwrap_or_default()
    }

    /// Of two headers with one name the later counts.
    pub fn headers_as_json(&self) -> String {
        let headers = self.headers.iter().flat_map(|headers| headers.iter());
        let text = |value: &Option<Vec<u8>>| serde_json::json!(value.as_deref().map(String::from_utf8_lossy));
        headers.map(|(name, value)| (name.clone(), text(value))).collect::<serde_json::Value>().to_string()
    }
}

/// A batch of records from one partition or file, before they are decoded.
///
/// A record is a key, a payload and where it came from. Each row that is made of one keeps its position here, so that a dead
/// letter can show the bytes that arrived.
#[derive(Clone, Debug)]
pub struct Records {
    pub partition: u32,
    /// A null is a tombstone.
    pub payloads: BinaryArray,
    pub keys: BinaryArray,
    pub meta: Vec<Meta>,
}

impl Records {
    pub fn none(partition: u32) -> Self {
        RecordsBuilder::default().finish(partition)
    }

    pub fn len(&self) -> usize {
        self.meta.len()
    }

    pub fn is_empty(&self) -> bool {
        self.meta.is_empty()
    }

    /// Of keys and payloads.
    pub fn bytes(&self) -> usize {
        let size = |ends: &[i32]| (ends[ends.len() - 1] - ends[0]) as usize;
        size(self.payloads.value_offsets()) + size(self.keys.value_offsets())
    }

    /// Of the oldest record that has a time.
    pub fn born(&self) -> Option<i64> {
        self.meta.iter().map(Meta::born).filter(|born| *born > 0).min()
    }

    pub fn payload(&self, record: usize) -> Option<&[u8]> {
        self.payloads.is_valid(record).then(|| self.payloads.value(record))
    }

    pub fn key(&self, record: usize) -> Option<&[u8]> {
        self.keys.is_valid(record).then(|| self.keys.value(record))
    }

    pub fn slice(&self, start: usize, length: usize) -> Self {
        let (payloads, keys) = (self.payloads.slice(start, length), self.keys.slice(start, length));
        Self { partition: self.partition, payloads, keys, meta: self.meta[start..start + length].to_vec() }
    }

    /// The payloads as untyped rows.
    pub fn rows(&self) -> Result<Rows> {
        let tags = (0..self.len() as u32).map(|record| Tag { record: Some(record), ..Tag::at(0) }).collect();
        Ok(Rows::unnamed(vec![Arc::new(self.payloads.clone()) as ArrayRef], tags)?)
    }
}

pub struct RecordsBuilder {
    payloads: BinaryBuilder,
    keys: BinaryBuilder,
    meta: Vec<Meta>,
}

/// What a builder has room for before it must move its content.
#[derive(Clone, Copy, Default)]
pub struct Room {
    records: usize,
    keys: usize,
    payloads: usize,
}

impl Default for RecordsBuilder {
    fn default() -> Self {
        Self::new(Room::default())
    }
}

impl RecordsBuilder {
    pub fn new(Room { records, keys, payloads }: Room) -> Self {
        Self {
            payloads: BinaryBuilder::with_capacity(records, payloads),
            keys: BinaryBuilder::with_capacity(records, keys),
            meta: Vec::with_capacity(records),
        }
    }

    /// Enough for others like these.
    pub fn room(&self) -> Room {
        let ample = |builder: &BinaryBuilder| builder.values_slice().len() / 16 * 17;
        Room { records: self.len(), keys: ample(&self.keys), payloads: ample(&self.payloads) }
    }

    pub fn push(&mut self, key: Option<&[u8]>, payload: Option<&[u8]>, meta: Meta) {
        self.keys.append_option(key);
        self.payloads.append_option(payload);
        self.meta.push(meta);
    }

    pub fn len(&self) -> usize {
        self.payloads.len()
    }

    pub fn is_empty(&self) -> bool {
        self.meta.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.payloads.values_slice().len() + self.keys.values_slice().len()
    }

    pub fn finish(mut self, partition: u32) -> Records {
        Records { partition, payloads: self.payloads.finish(), keys: self.keys.finish(), meta: self.meta }
    }
}
