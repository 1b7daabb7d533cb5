//! Rows and watermarks between segments.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, Int64Array, RecordBatch, StringArray};
use arrow::datatypes::Int64Type;
use serde::{Deserialize, Serialize};
use tailrace_engine::plan::Link;
use tailrace_engine::time::{Frontier, Lane, Progress};
use tailrace_engine::{Rows, Tag, stable};
use tailrace_formats::frame::{self, narrow, widen};
use tailrace_formats::{File, Meta, Records};
use tailrace_log::Message;

use super::pieces;
use super::stamps::{Notice, Stamper};
use crate::Result;
use crate::commit::transaction::Out;

/// Batches are split until they are this small.
const USUAL_MESSAGE: usize = 900_000;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Head {
    /// With `origins`, four more columns hold each row's key, file, style and sequence number.
    Rows {
        side: u8,
        origins: bool,
        /// As [`Tally::born`](crate::metrics::Tally::born).
        born: Option<i64>,
        /// One more column, the last, holds each row's stamp.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        stamps: bool,
    },
    Progress {
        side: u8,
        lane: u32,
        lanes: u32,
        progress: Progress,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        anew: bool,
    },
}

pub fn send(link: &Link, lane: Lane, rows: &Rows, records: &Records, out: &mut dyn Out) -> Result<()> {
    let (mut sent, mut parts, mut stamps) = (rows.clone(), Vec::new(), false);
    let count = out.partitions(&link.topic)?;
    match &link.by {
        None => {
            sent.batch = widen(&rows.batch, origins(rows, records))?;
            let mut stamper =
                Stamper::new(&Notice::new("", lane, count, Progress::default()), records.partition, false);
            let record = |tag: &Tag| tag.record.map(|record| &records.meta[record as usize]);
            let lanes: StringArray = rows.tags.iter().map(|tag| stamper.stamp(tag, record(tag))).collect();
            stamps = lanes.null_count() < lanes.len();
            if stamps {
                sent.batch = widen(&sent.batch, [("_stamp", Arc::new(lanes))])?;
            }
            parts.push((records.partition, (0..rows.len() as u32).collect()));
        }
        Some(by) => {
            let keys: Vec<ArrayRef> = by.iter().map(|&column| rows.batch.column(column).clone()).collect();
            parts = (0..count).map(|partition| (partition, Vec::new())).collect();
            for (partition, row) in stable::partitions(&keys, rows.len(), count)?.into_iter().zip(0..) {
                parts[partition as usize].1.push(row);
            }
        }
    }
    let head = Head::Rows { side: link.side, origins: link.by.is_none(), born: out.tally().born, stamps };
    for (partition, positions) in parts.iter().filter(|(_, positions)| !positions.is_empty()) {
        let mut waiting = Vec::from_iter(positions.chunks(link.most_rows.unwrap_or(usize::MAX)).rev());
        while let Some(positions) = waiting.pop() {
            let message = frame::encode(&head, Some(&sent.clone().keep(positions)?))?;
            match positions {
                [_, _, ..] if message.len() > USUAL_MESSAGE => {
                    waiting.extend(positions.chunks(positions.len().div_ceil(message.len() / USUAL_MESSAGE + 1)).rev());
                }
                _ => {
                    out.tally().bytes_out += if link.by.is_none() { message.len() } else { 0 };
                    pieces::send(&link.topic, *partition, Lane { side: link.side, ..lane }, &message, out)?;
                }
            }
        }
    }
    Ok(())
}

/// One row that has arrived, as a message again.
pub fn single(batch: RecordBatch, tag: Tag, records: &Records) -> Result<Vec<u8>> {
    let mut rows = Rows { batch, tags: vec![tag] };
    rows.batch = widen(&rows.batch, origins(&rows, records))?;
    Ok(frame::encode(&Head::Rows { side: 0, origins: true, born: None, stamps: false }, Some(&rows))?)
}

/// The rows in a message, if it has any.
pub fn rows_in(message: &[u8]) -> Result<Option<Rows>> {
    Ok(match frame::decode(message)? {
        (Head::Rows { stamps: true, .. }, Some(rows)) => Some(Rows { batch: narrow::<5>(&rows.batch)?.0, ..rows }),
        (Head::Rows { origins: true, .. }, Some(rows)) => Some(Rows { batch: narrow::<4>(&rows.batch)?.0, ..rows }),
        (_, rows) => rows,
    })
}

fn origins(rows: &Rows, records: &Records) -> [(&'static str, ArrayRef); 4] {
    let each = || rows.tags.iter().map(|tag| tag.record.map(|record| record as usize));
    let files = || each().map(|record| records.meta[record?].file.as_ref());
    [
        ("_key", Arc::new(each().map(|record| records.key(record?)).collect::<BinaryArray>())),
        ("_file", Arc::new(files().map(|file| Some(file?.name.as_str())).collect::<StringArray>())),
        ("_style", Arc::new(files().map(|file| file?.style.as_deref()).collect::<StringArray>())),
        ("_sequence", Arc::new(each().map(|record| records.meta[record?].sequence).collect::<Int64Array>())),
    ]
}

/// Tells every partition how far this writer has come.
pub fn tell(link: &Link, lane: Lane, progress: Progress, out: &mut dyn Out) -> Result<()> {
    let message = frame::encode(
        &Head::Progress { side: link.side, lane: lane.index, lanes: lane.count, progress, anew: lane.anew },
        None,
    )?;
    (0..out.partitions(&link.topic)?)
        .try_for_each(|partition| out.send(&Message::new(&link.topic, partition, &message)))
}

/// The rows of one side, with a record for each.
pub struct Arrival {
    pub rows: Rows,
    pub records: Records,
    pub side: u8,
}

/// Opens a batch of messages. The watermarks among them count only once all their rows are processed, which is safe,
/// and lets the rows of many small messages be one batch.
pub fn receive(messages: &Records, typed: bool, frontier: &mut Frontier, out: &mut dyn Out) -> Result<Vec<Arrival>> {
    let mut sides: [(Vec<Rows>, Vec<Meta>, bool); 2] = Default::default();
    for (message, meta) in messages.meta.iter().enumerate() {
        match frame::decode(messages.payload(message).unwrap_or_default())? {
            (Head::Progress { side, lane, lanes, progress, anew }, _) => {
                frontier.update(Lane { side, index: lane, count: lanes, anew }, progress)
            }
            (Head::Rows { side: side @ 0..=1, origins, born, stamps }, Some(mut rows)) => {
                out.tally().include(born);
                let (parts, metas, has_origins) = &mut sides[usize::from(side)];
                if stamps {
                    let (batch, [stamps]) = narrow(&rows.batch)?;
                    metas.extend(
                        stamps
                            .as_string::<i32>()
                            .iter()
                            .map(|stamp| Meta { stamp: stamp.map(Arc::from), ..meta.clone() }),
                    );
                    rows.batch = batch;
                } else {
                    metas.extend(std::iter::repeat_n(meta.clone(), rows.len()));
                }
                parts.push(rows);
                *has_origins = origins;
            }
            (Head::Rows { .. }, _) => return Err(frame::damaged("it has no rows").into()),
        }
    }
    let arrived = sides.into_iter().zip(0..).filter(|((_, meta, _), _)| !meta.is_empty());
    let arrival = |((parts, meta, origins), side): ((Vec<Rows>, Vec<Meta>, bool), u8)| {
        let mut rows = Rows::concat(parts)?;
        rows.tags.iter_mut().zip(0..).for_each(|(tag, record)| tag.record = Some(record));
        let none = BinaryArray::new_null(rows.len());
        let mut records = Records { partition: messages.partition, payloads: none.clone(), keys: none, meta };
        if origins {
            take_origins(&mut rows, &mut records)?;
        }
        if !typed {
            records.payloads = rows.batch.column(0).as_binary().clone();
        }
        Ok(Arrival { rows, records, side })
    };
    arrived.map(arrival).collect()
}

fn take_origins(rows: &mut Rows, records: &mut Records) -> Result<()> {
    let (batch, [keys, files, styles, sequences]) = narrow(&rows.batch)?;
    (rows.batch, records.keys) = (batch, keys.as_binary().clone());
    let (mut last, files) = (None, files.as_string::<i32>().iter().zip(styles.as_string::<i32>()));
    for ((meta, (name, style)), sequence) in
        records.meta.iter_mut().zip(files).zip(sequences.as_primitive::<Int64Type>())
    {
        (meta.file, meta.sequence) = (name.map(|name| File::shared(&mut last, name, None, style)), sequence);
    }
    Ok(())
}
