//! Fills columns from a row of a Parquet or Avro file, by the types that the file declares. Where a column has quite
//! another type than its field, it takes the value as it would take its text.

use std::sync::Arc;

use apache_avro::Schema;
use apache_avro::types::Value;
use arrow::array::{Array, AsArray, StructArray};
use arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Float32Type, Float64Type, Int32Type, Int64Type, TimeUnit,
    TimestampMicrosecondType, TimestampMillisecondType, TimestampNanosecondType,
};
use tailrace_engine::time::{CALENDAR, DAY, DAYS};

use super::builder::{Builder, Record, Values};
use super::value::Spelling;
use super::{avro, encode, json};
use crate::avro::Schemas;

#[derive(Debug)]
pub enum Declared {
    Parquet(Arc<StructArray>, usize),
    Avro(Value, Arc<Schemas>),
}

/// A value somewhere in such a row.
#[derive(Clone, Copy)]
enum Cell<'a> {
    Arrow(&'a dyn Array, usize),
    Avro(&'a Value, &'a Schema, &'a Schemas),
}

enum Content<'a> {
    Null,
    Integer(i64),
    Real(f32),
    Double(f64),
    /// With its scale.
    Decimal(i128, i8),
    Text(&'a str),
    Bytes(&'a [u8]),
    Day(i64),
    Moment(i64),
    Items(Vec<Cell<'a>>),
    Fields(Vec<(&'a str, Cell<'a>)>),
    Other,
}

fn arrow_content(array: &dyn Array, row: usize) -> Content<'_> {
    let within = |ends: &[i32]| ends[row] as usize..ends[row + 1] as usize;
    match array.data_type() {
        kind if array.is_null(row) || kind.is_null() => Content::Null,
        DataType::Int32 => Content::Integer(array.as_primitive::<Int32Type>().value(row).into()),
        DataType::Int64 => Content::Integer(array.as_primitive::<Int64Type>().value(row)),
        DataType::Float32 => Content::Real(array.as_primitive::<Float32Type>().value(row)),
        DataType::Float64 => Content::Double(array.as_primitive::<Float64Type>().value(row)),
        DataType::Decimal128(_, scale) => Content::Decimal(array.as_primitive::<Decimal128Type>().value(row), *scale),
        DataType::Utf8 => Content::Text(array.as_string::<i32>().value(row)),
        DataType::Binary => Content::Bytes(array.as_binary::<i32>().value(row)),
        DataType::Date32 => Content::Day(array.as_primitive::<Date32Type>().value(row).into()),
        DataType::Timestamp(unit, _) => Content::Moment(match unit {
            TimeUnit::Millisecond => array.as_primitive::<TimestampMillisecondType>().value(row).saturating_mul(1000),
            TimeUnit::Microsecond => array.as_primitive::<TimestampMicrosecondType>().value(row),
            TimeUnit::Nanosecond => array.as_primitive::<TimestampNanosecondType>().value(row).div_euclid(1000),
            TimeUnit::Second => return Content::Other,
        }),
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            Content::Items(within(list.value_offsets()).map(|item| Cell::Arrow(list.values(), item)).collect())
        }
        DataType::Map(..) if let Some(keys) = array.as_map().keys().as_string_opt::<i32>() => {
            let entry = |entry| (keys.value(entry), Cell::Arrow(array.as_map().values(), entry));
            Content::Fields(within(array.as_map().value_offsets()).map(entry).collect())
        }
        DataType::Struct(fields) => {
            let columns = fields.iter().zip(array.as_struct().columns());
            Content::Fields(columns.map(|(field, column)| (&**field.name(), Cell::Arrow(column, row))).collect())
        }
        _ => Content::Other,
    }
}

fn avro_content<'a>(value: &'a Value, schema: &'a Schema, all: &'a Schemas) -> Content<'a> {
    match (value, schema) {
        (_, Schema::Ref { name }) => all.1.get(name).map_or(Content::Other, |named| avro_content(value, named, all)),
        (Value::Union(index, value), Schema::Union(union)) => {
            union.variants().get(*index as usize).map_or(Content::Other, |variant| avro_content(value, variant, all))
        }
        (Value::Null, _) => Content::Null,
        (Value::Int(number), _) => Content::Integer((*number).into()),
        (Value::Long(number), _) => Content::Integer(*number),
        (Value::Float(number), _) => Content::Real(*number),
        (Value::Double(number), _) => Content::Double(*number),
        (Value::String(text) | Value::Enum(_, text), _) => Content::Text(text),
        (Value::Bytes(bytes), _) => Content::Bytes(bytes),
        (Value::Date(day), _) => Content::Day((*day).into()),
        (Value::TimestampMillis(time) | Value::LocalTimestampMillis(time), _) => {
            Content::Moment(time.saturating_mul(1000))
        }
        (Value::TimestampMicros(time) | Value::LocalTimestampMicros(time), _) => Content::Moment(*time),
        (Value::Array(items), Schema::Array(array)) => {
            Content::Items(items.iter().map(|item| Cell::Avro(item, &array.items, all)).collect())
        }
        (Value::Map(entries), Schema::Map(map)) => {
            let mut entries: Vec<_> =
                entries.iter().map(|(key, value)| (&**key, Cell::Avro(value, &map.types, all))).collect();
            entries.sort_by_key(|(key, _)| *key);
            Content::Fields(entries)
        }
        (Value::Record(values), Schema::Record(record)) => {
            let fields = values.iter().zip(&record.fields);
            Content::Fields(
                fields.map(|((name, value), field)| (&**name, Cell::Avro(value, &field.schema, all))).collect(),
            )
        }
        _ => Content::Other,
    }
}

impl<'a> Cell<'a> {
    fn content(self) -> Content<'a> {
        match self {
            Self::Arrow(array, row) => arrow_content(array, row),
            Self::Avro(value, schema, all) => avro_content(value, schema, all),
        }
    }

    fn json(self) -> Result<Vec<u8>, String> {
        let mut json = Vec::new();
        match self {
            Self::Arrow(array, row) => json = encode::value_json(array, row).map_err(|error| error.to_string())?,
            Self::Avro(value, schema, all) => avro::to_json(&mut json, value, schema, &all.1),
        }
        Ok(json)
    }

    fn fill(self, builder: &mut Builder, how: &Spelling) -> Result<(), String> {
        let row = builder.len();
        match (self.content(), &mut builder.values, &builder.kind) {
            (Content::Null, ..) => {
                builder.null();
                return Ok(());
            }
            (Content::Text(text), ..) => return json::text(builder, text, how),
            (Content::Bytes(bytes), _, DataType::Utf8) => {
                return json::text(
                    builder,
                    str::from_utf8(bytes).or(Err("its bytes are no text; make it a BYTEA"))?,
                    how,
                );
            }
            (Content::Bytes(more), Values::Bytes { ends, bytes }, _) => {
                bytes.extend(more);
                ends.push(bytes.len() as i32);
            }
            (Content::Integer(number), Values::Integers(all), DataType::Int64) => all.push(number),
            (Content::Integer(number), Values::Integers(all), DataType::Int32) if i32::try_from(number).is_ok() => {
                all.push(number)
            }
            (Content::Real(number), Values::Floats(all), DataType::Float32) if !number.is_nan() => {
                all.push(number.into())
            }
            (Content::Double(number), Values::Floats(all), DataType::Float64) if !number.is_nan() => all.push(number),
            (Content::Decimal(number, scale), Values::Decimals(all), &DataType::Decimal128(digits, wanted))
                if scale == wanted && number.unsigned_abs() < 10_u128.pow(digits.into()) =>
            {
                all.push(number)
            }
            (Content::Day(day), ..) if !DAYS.contains(&day) => {
                return Err(builder.misfit(&format!("day {day} since 1970")));
            }
            (Content::Moment(time), ..) if !CALENDAR.contains(&time) => {
                return Err(builder.misfit("a time outside the years 1 to 9999"));
            }
            (Content::Day(day), Values::Integers(all), DataType::Date32) => all.push(day),
            (Content::Day(day), Values::Integers(all), DataType::Timestamp(..)) => all.push(day * DAY),
            (Content::Moment(time), Values::Integers(all), DataType::Timestamp(..)) => all.push(time),
            (Content::Items(cells), Values::List { ends, items }, DataType::List(_)) => {
                cells.into_iter().try_for_each(|cell| cell.fill(items, how))?;
                ends.push(items.len() as i32);
            }
            (Content::Fields(cells), Values::List { ends, items }, DataType::Map(..)) => {
                for (key, cell) in cells {
                    let Values::Struct(entry) = &mut items.values else { break };
                    entry.columns[0].text(key, how).and_then(|()| cell.fill(&mut entry.columns[1], how))?;
                    items.valid.push(true);
                }
                ends.push(items.len() as i32);
            }
            (Content::Fields(cells), Values::Struct(record), _) => {
                fields(record, cells, how)?;
                record.resize(row + 1);
            }
            _ => return json::single(builder, &self.json()?, how),
        }
        builder.valid.push(true);
        Ok(())
    }
}

/// Each column takes the field that fits it best. A null gives way to an alias.
fn fields(record: &mut Record, cells: Vec<(&str, Cell)>, how: &Spelling) -> Result<(), String> {
    let mut found: Vec<_> =
        cells.into_iter().filter_map(|(name, cell)| Some((record.names.find(name)?, cell))).collect();
    found.sort_by_key(|(place, _)| *place);
    record.has_match |= !found.is_empty();
    for rivals in found.chunk_by(|(one, _), (other, _)| one.0 == other.0) {
        let ((column, best), _) = rivals[0];
        let mut filled = rivals.iter().filter(|((_, rank), cell)| {
            rivals.len() == 1 || !((best, *rank) == (0, 1) || matches!(cell.content(), Content::Null))
        });
        let result = match (filled.next(), filled.next()) {
            (Some((one, _)), Some((other, _))) if one == other => Err("two fields have its name".into()),
            (first, _) => first.map_or(Ok(()), |(_, cell)| cell.fill(&mut record.columns[column], how)),
        };
        result.map_err(|fault| format!("column {:?}: {fault}", record.fields[column].name()))?;
    }
    Ok(())
}

impl Declared {
    fn cell(&self) -> Cell<'_> {
        match self {
            Self::Parquet(rows, row) => Cell::Arrow(&**rows, *row),
            Self::Avro(value, all) => Cell::Avro(value, &all.0, all),
        }
    }

    /// Columns without a field are left short.
    pub(super) fn fill(&self, record: &mut Record, how: &Spelling) -> Result<(), String> {
        let Content::Fields(cells) = self.cell().content() else { return Err("the row is no record".into()) };
        fields(record, cells, how)
    }
}
