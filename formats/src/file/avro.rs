//! Reads a container file of Avro.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use apache_avro::Schema;
use apache_avro::schema::ResolvedSchema;
use apache_avro::types::Value;
use arrow::datatypes::{DataType, Field, TimeUnit};
use tailrace_engine::schema;

use crate::Result;
use crate::avro::{Schemas, set_limits, to_json};
use crate::declared::Declared;

/// Notes its end, which Avro's reader does not tell from an empty block.
struct Watched<R>(R, Arc<AtomicBool>);

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(buffer).inspect(|count| self.1.store(*count == 0 && !buffer.is_empty(), Relaxed))
    }
}

/// The type that holds all values of a schema. What has none, such as a union or a schema within itself, is text.
fn declared_type(declared: &Schema, all: &Schemas, depth: usize) -> DataType {
    let inner = |inner: &Schema| declared_type(inner, all, depth + 1);
    match declared {
        _ if depth > 16 => DataType::Utf8,
        Schema::Ref { name } => all.1.get(name).map_or(DataType::Utf8, |named| declared_type(named, all, depth + 6)),
        Schema::Union(union) => {
            match Vec::from_iter(union.variants().iter().filter(|variant| **variant != Schema::Null))[..] {
                [only] => declared_type(only, all, depth),
                _ => DataType::Utf8,
            }
        }
        Schema::Record(record) => DataType::Struct(
            record.fields.iter().map(|field| Field::new(&field.name, inner(&field.schema), true)).collect(),
        ),
        Schema::Array(array) => schema::list(inner(&array.items)),
        Schema::Map(map) => schema::map(inner(&map.types)),
        Schema::Boolean => DataType::Boolean,
        Schema::Int => DataType::Int32,
        Schema::Long => DataType::Int64,
        Schema::Float => DataType::Float32,
        Schema::Double => DataType::Float64,
        Schema::Bytes | Schema::Fixed(_) => DataType::Binary,
        Schema::Decimal(kind) if kind.precision.get() <= 38 => {
            DataType::Decimal128(kind.precision.get() as u8, kind.scale as i8)
        }
        Schema::Date => DataType::Date32,
        Schema::TimeMillis | Schema::TimeMicros => DataType::Time64(TimeUnit::Microsecond),
        Schema::TimestampMillis
        | Schema::TimestampMicros
        | Schema::TimestampNanos
        | Schema::LocalTimestampMillis
        | Schema::LocalTimestampMicros
        | Schema::LocalTimestampNanos => schema::timestamp(),
        _ => DataType::Utf8,
    }
}

/// A row of a file, with its JSON.
pub type Row = Result<(Vec<u8>, Declared), String>;

/// The type of a container file's rows, and those.
pub fn file(bytes: impl Read + Send) -> Result<(DataType, impl Iterator<Item = Row> + Send), String> {
    set_limits();
    let ended = Arc::new(AtomicBool::new(false));
    let mut reader = apache_avro::Reader::new(Watched(bytes, ended.clone())).map_err(|error| error.to_string())?;
    let schema = reader.writer_schema().clone();
    let names = ResolvedSchema::new(&schema).map(|resolved| resolved.get_names().clone()).unwrap_or_default();
    let names = names.into_iter().map(|(name, schema)| (name, schema.clone())).collect();
    let all: Arc<Schemas> = Arc::new((schema, names));
    let kind = declared_type(&all.0, &all, 0);
    let batches = std::iter::from_fn(move || {
        let row = |value: apache_avro::AvroResult<Value>| {
            let (value, mut json) = (value.map_err(|error| error.to_string())?, Vec::new());
            to_json(&mut json, &value, &all.0, &all.1);
            Ok((json, Declared::Avro(value, all.clone())))
        };
        if ended.load(Relaxed) {
            return None;
        }
        let rows: Vec<Row> = reader.by_ref().take(64).map(row).collect();
        ended.fetch_or(rows.iter().any(Result::is_err), Relaxed);
        Some(rows)
    });
    Ok((kind, batches.flatten()))
}
