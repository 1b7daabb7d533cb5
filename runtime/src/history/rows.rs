//! A topic's records as the rows of its table, and back.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, Int64Array, RecordBatch, StringArray, TimestampMicrosecondArray,
};
use tailrace_api::Format;
use tailrace_engine::Rejection;
use tailrace_engine::plan::Decoding;
use tailrace_engine::schema::Columns;
use tailrace_engine::settings::DatasetContent;
use tailrace_formats::{Decoder, Encoder, File, Meta, Records, RecordsBuilder};
use tailrace_lake::layout::{self, FILE, HEADER, KEY, OFFSET, SEQUENCE, STYLE, TIMESTAMP, numbers, with_origin};

use crate::Result;
use crate::lake::lake_error;

pub struct Converter {
    columns: Columns,
    /// An untyped dataset needs none.
    decoder: Option<Decoder>,
    keyed: bool,
}

pub struct Converted {
    pub rows: RecordBatch,
    pub deleted: Vec<bool>,
    pub rejected: Vec<Rejection>,
}

impl Converter {
    pub fn new(columns: &Columns, content: &DatasetContent) -> Self {
        let decoding = Decoding { columns: Some(columns.clone()), own: true, ..Decoding::default() };
        let decoder = content.schema.as_ref().map(|_| Decoder::new(&decoding).exact());
        Self { columns: columns.clone(), decoder, keyed: !content.key.is_empty() }
    }

    /// `shift` is added to offsets.
    pub fn rows(&mut self, records: &Records, shift: i64) -> Result<Converted> {
        let (mut columns, kept, rejected): (_, Vec<usize>, _) = match &mut self.decoder {
            Some(decoder) => {
                // A deletion is found by its message's key, so its row may be empty.
                let mut records = records.clone();
                if self.keyed && records.payloads.null_count() > 0 {
                    records.payloads = records.payloads.iter().map(|payload| payload.or(Some(b"{}"))).collect();
                }
                let outcome = decoder.decode(&records.rows()?, &records)?;
                let kept = outcome.rows.tags.iter().filter_map(|tag| Some(tag.record? as usize)).collect();
                (outcome.rows.columns().to_vec(), kept, outcome.rejected)
            }
            None => (untyped(records), (0..records.len()).collect(), Vec::new()),
        };
        let metas = || kept.iter().map(|&record| &records.meta[record]);
        let origin: [ArrayRef; 9] = [
            Arc::new(Int64Array::from_value(records.partition.into(), kept.len())),
            Arc::new(Int64Array::from_iter_values(metas().map(|meta| meta.offset + shift))),
            Arc::new(Int64Array::from_iter_values(metas().map(|meta| meta.timestamp))),
            Arc::new(metas().map(|meta| meta.sequence).collect::<Int64Array>()),
            Arc::new(kept.iter().map(|&record| records.key(record)).collect::<BinaryArray>()),
            Arc::new(metas().map(|meta| Some(&meta.file.as_ref()?.name)).collect::<StringArray>()),
            Arc::new(metas().map(|meta| meta.file.as_ref()?.header.as_ref()).collect::<BinaryArray>()),
            Arc::new(metas().map(|meta| meta.file.as_ref()?.style.as_ref()).collect::<StringArray>()),
            Arc::new(metas().map(|meta| meta.stamp.as_deref()).collect::<StringArray>()),
        ];
        columns.extend(origin);
        let deleted = kept.iter().map(|&record| self.keyed && records.payload(record).is_none()).collect();
        Ok(Converted {
            rows: RecordBatch::try_new(with_origin(self.columns.schema().fields()), columns)?,
            deleted,
            rejected,
        })
    }
}

fn untyped(records: &Records) -> Vec<ArrayRef> {
    let texts: StringArray = records.payloads.iter().map(|payload| str::from_utf8(payload?).ok()).collect();
    let others: BinaryArray =
        records.payloads.iter().zip(&texts).map(|(bytes, text)| bytes.filter(|_| text.is_none())).collect();
    let files: StringArray = records.meta.iter().map(|meta| Some(&meta.file.as_ref()?.name)).collect();
    let times = TimestampMicrosecondArray::from_iter_values(records.meta.iter().map(|meta| meta.timestamp * 1000));
    vec![Arc::new(texts), Arc::new(others), Arc::new(files), Arc::new(times.with_timezone("+00:00"))]
}

/// The records that some rows of a partition were made of. `shift` is taken from offsets.
pub fn records(rows: &RecordBatch, deleted: &[bool], typed: bool, partition: u32, shift: i64) -> Result<Records> {
    let own = rows.project(&(0..rows.num_columns() - layout::ORIGIN.len()).collect::<Vec<_>>())?;
    let mut encoder = typed.then(|| Encoder::new(&own, Format::Json)).transpose()?;
    let column = |name| layout::column(rows, name).map_err(lake_error);
    let numbers = |name| numbers(rows, name).map_err(lake_error);
    let (offsets, times, sequences) = (numbers(OFFSET)?, numbers(TIMESTAMP)?, numbers(SEQUENCE)?);
    let bytes = |name| column(name).map(|column| column.as_binary::<i32>().iter());
    let texts = |name| column(name).map(|column| column.as_string::<i32>().iter());
    let origins = bytes(KEY)?.zip(bytes(HEADER)?).zip(texts(FILE)?.zip(texts(STYLE)?));
    let (mut records, mut json, mut last) = (RecordsBuilder::default(), Vec::new(), None);
    for (row, (((key, header), (name, style)), stamp)) in origins.zip(texts(layout::STAMP)?).enumerate() {
        let payload = match &mut encoder {
            _ if deleted[row] => None,
            Some(encoder) => (encoder.encode(row, &mut json), Some(&json[..])).1,
            None if own.column(0).is_valid(row) => Some(own.column(0).as_string::<i32>().value(row).as_bytes()),
            None => own.column(1).is_valid(row).then(|| own.column(1).as_binary::<i32>().value(row)),
        };
        let file = name.map(|name| File::shared(&mut last, name, header, style));
        let sequence = sequences.is_valid(row).then(|| sequences.value(row));
        let (offset, timestamp) = (offsets.value(row) - shift, times.value(row));
        records.push(
            key,
            payload,
            Meta { offset, timestamp, sequence, file, stamp: stamp.map(Arc::from), ..Meta::default() },
        );
    }
    Ok(records.finish(partition))
}
