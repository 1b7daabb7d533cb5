//! Parquet and Avro files, whose rows are given as JSON. A row's number stands for its line.

use std::io::{self, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use tailrace_api::Format;
use tailrace_engine::plan::Decoding;

use super::Cuts;
use super::unpack::Content;
use crate::format::names::Names;
use crate::format::{Encoder, avro};

type Rows = Box<dyn Iterator<Item = Result<Vec<u8>, String>> + Send>;

pub fn format(start: &[u8]) -> Option<Format> {
    match start {
        // Text has no such byte, which starts Parquet's first page or its footer.
        [b'P', b'A', b'R', b'1', 0x15, ..] => Some(Format::Parquet),
        [b'O', b'b', b'j', 1, ..] => Some(Format::Avro),
        _ => None,
    }
}

/// The readers panic on some damage.
fn guarded<T>(read: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err("it is damaged".into()))
}

pub fn records(format: Format, content: &Content, plan: &Decoding) -> io::Result<Cuts> {
    let fault = move |why: String| io::Error::other(format!("cannot read it as {format}: {why}"));
    let rows = match format {
        Format::Parquet => {
            let mut file = content.packed()?;
            let mut magic = [0; 4];
            if file.read_exact(&mut magic).is_ok() && magic != *b"PAR1" {
                file = tempfile::tempfile()?;
                io::copy(&mut content.bytes()?, &mut file)?;
            }
            guarded(|| parquet(file, plan).map_err(|error| error.to_string()))
        }
        _ => {
            let bytes = content.bytes()?;
            guarded(|| avro::file(bytes).map(|rows| Box::new(rows) as Rows))
        }
    };
    let mut rows = rows.map_err(fault)?;
    let rows = std::iter::from_fn(move || guarded(|| rows.next().transpose()).transpose());
    Ok(Box::new(rows.zip(1..).map(move |(row, number)| Ok((number, row.map_err(fault)?)))))
}

/// Reads only the columns that the schema has a use for.
fn parquet(file: std::fs::File, plan: &Decoding) -> parquet::errors::Result<Rows> {
    let (builder, mut names) = (ParquetRecordBatchReaderBuilder::try_new(file)?, Names::of(plan));
    let fields = builder.schema().fields().iter().enumerate();
    let wanted: Vec<usize> = fields.filter_map(|(place, field)| names.find(field.name()).map(|_| place)).collect();
    let mask =
        if wanted.is_empty() { ProjectionMask::all() } else { ProjectionMask::roots(builder.parquet_schema(), wanted) };
    let batches = builder.with_projection(mask).with_batch_size(256).build()?;
    Ok(Box::new(batches.flat_map(|batch| {
        let rows = batch.map_err(crate::Error::from).and_then(|batch| {
            let (mut encoder, mut json) = (Encoder::lossless(&batch)?, Vec::new());
            let row = |row: usize| {
                encoder.encode(row, &mut json);
                Ok(json.clone())
            };
            Ok((0..batch.num_rows()).map(row).collect())
        });
        rows.unwrap_or_else(|error| vec![Err(error.to_string())])
    })))
}
