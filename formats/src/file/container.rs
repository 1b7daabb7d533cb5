//! Parquet and Avro files, whose rows come with their JSON, for Raw datasets and dead letters. A row's number stands for its line.

use std::io::{self, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow::array::StructArray;
use arrow::datatypes::{DataType, FieldRef, Fields, Schema, TimeUnit};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::basic::Type;
use tailrace_api::Format;
use tailrace_engine::plan::Decoding;

use super::avro;
use super::unpack::Content;
use crate::names::Names;
use crate::split::Cut;
use crate::{Declared, Encoder, Result};

type Rows = Box<dyn Iterator<Item = avro::Row> + Send>;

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

/// Gives the type of its rows too.
pub fn records(format: Format, content: &Content, plan: &Decoding) -> io::Result<(DataType, Contents)> {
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
            guarded(|| avro::file(bytes).map(|(kind, rows)| (kind, Box::new(rows) as Rows)))
        }
    };
    let (kind, mut rows) = rows.map_err(fault)?;
    let rows = std::iter::from_fn(move || guarded(|| rows.next().transpose()).transpose());
    let rows =
        rows.zip(1..).map(move |(row, number)| row.map(|(json, row)| ((number, json), Some(row))).map_err(fault));
    Ok((kind, Box::new(rows)))
}

/// Arrow would read an INT96 as nanoseconds, which wrap around outside the years 1678 to 2262.
fn with_microseconds(field: &FieldRef, leaves: &mut impl Iterator<Item = Type>) -> FieldRef {
    let kind = match field.data_type() {
        DataType::Struct(fields) => {
            DataType::Struct(fields.iter().map(|field| with_microseconds(field, leaves)).collect())
        }
        DataType::List(item) => DataType::List(with_microseconds(item, leaves)),
        DataType::Map(entries, sorted) => DataType::Map(with_microseconds(entries, leaves), *sorted),
        _ if leaves.next() == Some(Type::INT96) => DataType::Timestamp(TimeUnit::Microsecond, None),
        same => same.clone(),
    };
    Arc::new(field.as_ref().clone().with_data_type(kind))
}

/// Reads only the columns that the schema has a use for.
fn parquet(file: std::fs::File, plan: &Decoding) -> parquet::errors::Result<(DataType, Rows)> {
    // The file's own types count, and not how its writer held them in memory.
    let mut about = ArrowReaderMetadata::load(&file, ArrowReaderOptions::new().with_skip_arrow_metadata(true))?;
    let mut leaves = about.parquet_schema().columns().iter().map(|column| column.physical_type());
    let declared: Fields = about.schema().fields().iter().map(|field| with_microseconds(field, &mut leaves)).collect();
    if declared != *about.schema().fields() {
        let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(declared.clone())));
        about = ArrowReaderMetadata::try_new(about.metadata().clone(), options)?;
    }
    let (builder, mut names) = (ParquetRecordBatchReaderBuilder::new_with_metadata(file, about), Names::of(plan));
    let fields = builder.schema().fields().iter().enumerate();
    let wanted: Vec<usize> = fields.filter_map(|(place, field)| names.find(field.name()).map(|_| place)).collect();
    let mask =
        if wanted.is_empty() { ProjectionMask::all() } else { ProjectionMask::roots(builder.parquet_schema(), wanted) };
    let batches = builder.with_projection(mask).with_batch_size(256).build()?;
    Ok((
        DataType::Struct(declared),
        Box::new(batches.flat_map(|batch| {
            let rows = batch.map_err(crate::Error::from).and_then(|batch| {
                let (mut encoder, mut json) = (Encoder::new(&batch, Format::Json)?, Vec::new());
                let rows = Arc::new(StructArray::from(batch.clone()));
                let row = |row: usize| {
                    encoder.encode(row, &mut json);
                    Ok((json.clone(), Declared::Parquet(rows.clone(), row)))
                };
                Ok((0..batch.num_rows()).map(row).collect())
            });
            rows.unwrap_or_else(|error| vec![Err(error.to_string())])
        })),
    ))
}

pub(super) type Contents = Box<dyn Iterator<Item = io::Result<(Cut, Option<Declared>)>> + Send>;
