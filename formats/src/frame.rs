//! The stored form of rows in internal topics and changelogs: a version byte, the length of a JSON head in four
//! bytes, the head, and perhaps an Arrow IPC stream. Its last two columns are each row's time and whether it is taken
//! back, unless a third follows with the watermarks that rows were behind. The producer compresses it.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, Int64Array, RecordBatch};
use arrow::datatypes::{Field, Int64Type, Schema};
use arrow::ipc::MetadataVersion;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::{IpcWriteOptions, StreamWriter};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tailrace_engine::time::DAWN;
use tailrace_engine::{Rows, Tag};

use crate::{Error, Result};

const VERSION: u8 = 1;
const WATERMARK: &str = "_watermark";

/// The batch with more columns at its end.
pub fn widen<const N: usize>(batch: &RecordBatch, more: [(&str, ArrayRef); N]) -> Result<RecordBatch> {
    let fields = more.iter().map(|(name, column)| Arc::new(Field::new(*name, column.data_type().clone(), true)));
    let schema = Schema::new(batch.schema_ref().fields().iter().cloned().chain(fields).collect::<Vec<_>>());
    Ok(RecordBatch::try_new(
        Arc::new(schema),
        batch.columns().iter().cloned().chain(more.map(|(_, column)| column)).collect(),
    )?)
}

/// The batch without its last columns, and those.
pub fn narrow<const N: usize>(batch: &RecordBatch) -> Result<(RecordBatch, [ArrayRef; N])> {
    let width = batch.num_columns().checked_sub(N).ok_or_else(|| damaged("columns are missing"))?;
    Ok((
        batch.project(&(0..width).collect::<Vec<_>>())?,
        std::array::from_fn(|index| batch.column(width + index).clone()),
    ))
}

pub fn damaged(fault: impl ToString) -> Error {
    Error::Invalid(format!("an internal message is damaged or was written by something else: {}", fault.to_string()))
}

pub fn encode(head: &impl Serialize, rows: Option<&Rows>) -> Result<Vec<u8>> {
    let head = serde_json::to_vec(head).map_err(damaged)?;
    let mut out = [&[VERSION][..], &(head.len() as u32).to_le_bytes(), &head].concat();
    if let Some(rows) = rows {
        let times = Arc::new(Int64Array::from_iter_values(rows.tags.iter().map(|tag| tag.time)));
        let retractions = Arc::new(rows.tags.iter().map(|tag| tag.retract).collect::<BooleanArray>());
        let mut batch = widen(&rows.batch, [("_time", times), ("_retract", retractions)])?;
        if rows.tags.iter().any(|tag| tag.watermark != DAWN) {
            let watermarks = Int64Array::from_iter_values(rows.tags.iter().map(|tag| tag.watermark));
            batch = widen(&batch, [(WATERMARK, Arc::new(watermarks))])?;
        }
        let options = IpcWriteOptions::try_new(8, false, MetadataVersion::V5)?;
        let mut writer = StreamWriter::try_new_with_options(&mut out, batch.schema_ref(), options)?;
        writer.write(&batch)?;
        writer.finish()?;
    }
    Ok(out)
}

pub fn decode<T: DeserializeOwned>(frame: &[u8]) -> Result<(T, Option<Rows>)> {
    let (head, body) = match frame {
        [VERSION, a, b, c, d, rest @ ..] => rest.split_at_checked(u32::from_le_bytes([*a, *b, *c, *d]) as usize),
        [version, ..] if *version != VERSION => {
            return Err(Error::Invalid(format!(
                "an internal message has version {version}, and this release reads {VERSION}"
            )));
        }
        _ => None,
    }
    .ok_or_else(|| damaged("it is cut short"))?;
    let head = serde_json::from_slice(head).map_err(damaged)?;
    if body.is_empty() {
        return Ok((head, None));
    }
    let batch = StreamReader::try_new(body, None).map_err(damaged)?.next().ok_or_else(|| damaged("it has no rows"))?;
    let (mut batch, mut watermarks) = (batch.map_err(damaged)?, None);
    if batch.schema_ref().fields().last().is_some_and(|last| last.name() == WATERMARK) {
        watermarks = batch.remove_column(batch.num_columns() - 1).as_primitive_opt::<Int64Type>().cloned();
    }
    let (batch, [times, retractions]) = narrow(&batch)?;
    let columns = times.as_primitive_opt::<Int64Type>().zip(retractions.as_boolean_opt());
    let (times, retractions) = columns.ok_or_else(|| damaged("its tags have other types"))?;
    let tags =
        times.values().iter().zip(retractions.values()).map(|(&time, retract)| Tag::at(time).retracting(retract));
    let mut tags: Vec<Tag> = tags.collect();
    tags.iter_mut().zip(watermarks.iter().flat_map(|all| all.values())).for_each(|(tag, met)| tag.watermark = *met);
    Ok((head, Some(Rows { batch, tags })))
}
