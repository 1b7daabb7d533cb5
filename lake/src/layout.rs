//! A table's columns. Its files have further ones, which say where each row stood in the topic. Those are no part of
//! the Delta schema, so other readers never see them.

use std::sync::{Arc, LazyLock};

use arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch, RecordBatchOptions, new_null_array};
use arrow::datatypes::{DataType, Field, Fields, Int64Type, Schema, SchemaRef};
use serde_json::{Value, json};
use tailrace_engine::planner::{check_names, stored_columns};
use tailrace_engine::schema::{Columns, convert, map_value, type_name};
use tailrace_engine::settings::DatasetContent;

use crate::{Result, invalid};

pub const PARTITION: &str = "_tailrace_partition";
/// The offset in the topic, plus what earlier topics of the same name held.
pub const OFFSET: &str = "_tailrace_offset";
/// In milliseconds.
pub const TIMESTAMP: &str = "_tailrace_timestamp";
pub const SEQUENCE: &str = "_tailrace_sequence";
pub const KEY: &str = "_tailrace_key";
pub const FILE: &str = "_tailrace_file";
pub const HEADER: &str = "_tailrace_header";
/// How the record's file spells its values.
pub const STYLE: &str = "_tailrace_style";
/// What the record says about event time.
pub const STAMP: &str = "_tailrace_stamp";

pub static ORIGIN: LazyLock<Fields> = LazyLock::new(|| {
    let numbers = [PARTITION, OFFSET, TIMESTAMP, SEQUENCE].map(|name| (name, DataType::Int64));
    let others = [
        (KEY, DataType::Binary),
        (FILE, DataType::Utf8),
        (HEADER, DataType::Binary),
        (STYLE, DataType::Utf8),
        (STAMP, DataType::Utf8),
    ];
    numbers.into_iter().chain(others).map(|(name, kind)| Field::new(name, kind, true)).collect()
});

/// A record that is not UTF-8 is in `record_bytes`.
const UNTYPED: &str = "record VARCHAR, record_bytes BINARY, _file VARCHAR, _timestamp TIMESTAMP";

/// Delta has no type for a time of day, so that is text.
fn storable(kind: &DataType) -> DataType {
    let field = |field: &Arc<Field>| Arc::new(field.as_ref().clone().with_data_type(storable(field.data_type())));
    match kind {
        DataType::Time64(_) => DataType::Utf8,
        DataType::List(item) => DataType::List(field(item)),
        DataType::Map(entries, sorted) => DataType::Map(field(entries), *sorted),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(field).collect()),
        same => same.clone(),
    }
}

/// The columns of a table that has `before` and takes a dataset's rows. None is ever dropped.
pub fn columns(before: Option<&Columns>, content: &DatasetContent) -> Result<Columns> {
    let mut all: Vec<(String, DataType)> = before.into_iter().flat_map(Columns::iter).collect();
    let untyped = content.schema.is_none().then(|| UNTYPED.parse::<Columns>()).transpose()?;
    for (name, kind) in
        stored_columns(content).or_else(invalid)?.into_iter().chain(untyped.iter().flat_map(Columns::iter))
    {
        match (all.iter().find(|(other, _)| *other == name), storable(&kind)) {
            (None, kind) => all.push((name, kind)),
            (Some((_, stored)), kind) if *stored == kind => {}
            (Some((_, stored)), kind) => {
                return invalid(format!(
                    "the table's column {name:?} is {}, not {}",
                    type_name(stored),
                    type_name(&kind)
                ));
            }
        }
    }
    check_names(&all).or_else(invalid)?;
    Ok(Columns::new(all)?)
}

/// These fields, then [`ORIGIN`].
pub fn with_origin(fields: &Fields) -> SchemaRef {
    Arc::new(Schema::new(fields.iter().chain(ORIGIN.iter()).cloned().collect::<Fields>()))
}

/// Picks columns by name. One that is missing is null.
pub fn conform(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let column = |field: &Arc<Field>| match batch.column_by_name(field.name()) {
        Some(column) => convert(column, field.data_type()),
        None => Ok(new_null_array(field.data_type(), batch.num_rows())),
    };
    let columns = schema.fields().iter().map(column).collect::<Result<_, _>>()?;
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?)
}

pub fn column<'a>(batch: &'a RecordBatch, name: &str) -> Result<&'a ArrayRef> {
    batch.column_by_name(name).map_or_else(|| invalid(format!("a file lacks {name}, so another tool wrote it")), Ok)
}

pub fn keys(batch: &RecordBatch) -> Result<impl Iterator<Item = Option<&[u8]>>> {
    Ok(column(batch, KEY)?.as_binary::<i32>().iter())
}

pub fn numbers<'a>(batch: &'a RecordBatch, name: &str) -> Result<&'a Int64Array> {
    column(batch, name)?.as_primitive_opt::<Int64Type>().map_or_else(|| invalid(format!("{name} is no number")), Ok)
}

/// The schema as Delta's log writes it.
pub(crate) fn delta_schema(fields: &Fields) -> Value {
    let field = |field: &Arc<Field>| json!({"name": field.name(), "type": delta_type(field.data_type()), "nullable": true, "metadata": {}});
    json!({"type": "struct", "fields": fields.iter().map(field).collect::<Vec<_>>()})
}

fn delta_type(kind: &DataType) -> Value {
    match kind {
        DataType::Struct(fields) => delta_schema(fields),
        DataType::List(item) => {
            json!({"type": "array", "elementType": delta_type(item.data_type()), "containsNull": true})
        }
        DataType::Map(entries, _) => {
            let value = map_value(entries).map(delta_type);
            json!({"type": "map", "keyType": "string", "valueType": value, "valueContainsNull": true})
        }
        DataType::Decimal128(digits, scale) => format!("decimal({digits},{scale})").into(),
        DataType::Int8 => "byte".into(),
        DataType::Int16 => "short".into(),
        DataType::Int32 => "integer".into(),
        DataType::Int64 => "long".into(),
        DataType::Float32 => "float".into(),
        DataType::Utf8 => "string".into(),
        DataType::Binary => "binary".into(),
        same => type_name(same).to_lowercase().into(),
    }
}

pub(crate) const DATA: &str = "part-";
