//! Avro values to JSON, and rows to Avro values.

use std::borrow::Borrow;
use std::collections::HashMap;

use apache_avro::schema::Name;
use apache_avro::types::Value;
use apache_avro::{BigDecimal, Decimal, Schema};
use arrow::array::{Array, AsArray};
use arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type,
    Time64MicrosecondType, TimestampMicrosecondType,
};
use chrono::{DateTime, NaiveTime};
use tailrace_engine::time;

use super::json::write::{put, put_all, put_decimal, put_float};

/// A length in damaged data must not take the pod's memory.
const LARGEST_ALLOCATION: usize = 64 << 20;

pub fn set_limits() {
    apache_avro::util::max_allocation_bytes(LARGEST_ALLOCATION);
}

pub fn to_json(out: &mut Vec<u8>, value: &Value, schema: &Schema, names: &HashMap<Name, impl Borrow<Schema>>) {
    // What is out of range becomes text that no column takes for a time.
    let clock = |micros: i64| match micros {
        0..86_400_000_000 => (NaiveTime::MIN + chrono::TimeDelta::microseconds(micros)).to_string(),
        _ => format!("{micros} microseconds"),
    };
    let show =
        |micros: i64| DateTime::from_timestamp_micros(micros).map_or_else(|| clock(micros), |_| time::show(micros));
    match (value, schema) {
        (_, Schema::Ref { name }) => to_json(out, value, names.get(name).map_or(&Schema::Null, Borrow::borrow), names),
        (Value::Union(index, value), Schema::Union(union)) => {
            to_json(out, value, union.variants().get(*index as usize).unwrap_or(&Schema::Null), names);
        }
        (Value::Record(values), Schema::Record(record)) => {
            let fields =
                values.iter().zip(&record.fields).map(|((name, value), field)| (Some(name), (value, &field.schema)));
            put_all(out, *b"{}", fields, |out, (value, schema)| to_json(out, value, schema, names));
        }
        (Value::Array(values), Schema::Array(array)) => {
            let items = values.iter().map(|value| (None::<&str>, value));
            put_all(out, *b"[]", items, |out, value| to_json(out, value, &array.items, names));
        }
        (Value::Map(values), Schema::Map(map)) => {
            let mut entries: Vec<_> = values.iter().map(|(name, value)| (Some(name), value)).collect();
            entries.sort_by_key(|(name, _)| *name);
            put_all(out, *b"{}", entries.into_iter(), |out, value| to_json(out, value, &map.types, names));
        }
        (Value::Decimal(number), Schema::Decimal(kind)) => {
            put_decimal(out, &BigDecimal::new(number.clone().into(), kind.scale as i64));
        }
        (Value::BigDecimal(number), _) => put_decimal(out, number),
        (Value::Boolean(value), _) => put(out, value),
        (Value::Int(number), _) => put(out, number),
        (Value::Long(number), _) => put(out, number),
        (Value::Float(number), _) => put_float(out, *number),
        (Value::Double(number), _) => put_float(out, *number),
        (Value::String(text) | Value::Enum(_, text), _) => put(out, text),
        (Value::Bytes(bytes) | Value::Fixed(_, bytes), _) => put(out, &hex::encode(bytes)),
        (Value::Uuid(id), _) => put(out, &id.to_string()),
        (Value::Date(days), _) => {
            let day = DateTime::from_timestamp(i64::from(*days) * 86_400, 0);
            put(out, &day.map_or_else(|| format!("day {days}"), |day| day.date_naive().to_string()));
        }
        (Value::TimeMillis(time), _) => put(out, &clock(i64::from(*time) * 1000)),
        (Value::TimeMicros(time), _) => put(out, &clock(*time)),
        (Value::TimestampMillis(time) | Value::LocalTimestampMillis(time), _) => {
            put(out, &show(time.saturating_mul(1000)))
        }
        (Value::TimestampMicros(time) | Value::LocalTimestampMicros(time), _) => put(out, &show(*time)),
        (Value::TimestampNanos(time) | Value::LocalTimestampNanos(time), _) => put(out, &show(time.div_euclid(1000))),
        (Value::Duration(span), _) => {
            let (months, days, millis) = (u32::from(span.months()), u32::from(span.days()), u32::from(span.millis()));
            put(out, &serde_json::json!({"months": months, "days": days, "milliseconds": millis}));
        }
        _ => out.extend(b"null"),
    }
}

/// As [`tailrace_engine::registered`] describes it.
pub fn record(columns: &arrow::array::StructArray, row: usize) -> Value {
    let fields = columns.fields().iter().zip(columns.columns());
    Value::Record(fields.map(|(field, column)| (field.name().clone(), nullable(column, row))).collect())
}

fn nullable(array: &dyn Array, row: usize) -> Value {
    let value = match array.data_type() {
        _ if array.is_null(row) => return Value::Union(0, Box::new(Value::Null)),
        DataType::Boolean => Value::Boolean(array.as_boolean().value(row)),
        DataType::Int8 => Value::Int(array.as_primitive::<Int8Type>().value(row).into()),
        DataType::Int16 => Value::Int(array.as_primitive::<Int16Type>().value(row).into()),
        DataType::Int32 => Value::Int(array.as_primitive::<Int32Type>().value(row)),
        DataType::Int64 => Value::Long(array.as_primitive::<Int64Type>().value(row)),
        DataType::Float32 => Value::Float(array.as_primitive::<Float32Type>().value(row)),
        DataType::Float64 => Value::Double(array.as_primitive::<Float64Type>().value(row)),
        DataType::Binary => Value::Bytes(array.as_binary::<i32>().value(row).into()),
        DataType::Date32 => Value::Date(array.as_primitive::<Date32Type>().value(row)),
        DataType::Time64(_) => Value::TimeMicros(array.as_primitive::<Time64MicrosecondType>().value(row)),
        DataType::Timestamp(..) => Value::TimestampMicros(array.as_primitive::<TimestampMicrosecondType>().value(row)),
        DataType::Decimal128(..) => {
            let number = array.as_primitive::<Decimal128Type>().value(row);
            let spare = (if number < 0 { !number } else { number }.leading_zeros() as usize - 1) / 8;
            Decimal::new(&number.to_be_bytes()[spare..]).map_or(Value::Null, Value::Decimal)
        }
        DataType::List(_) => {
            let items = array.as_list::<i32>().value(row);
            Value::Array((0..items.len()).map(|item| nullable(&items, item)).collect())
        }
        DataType::Map(..) => {
            let entries = array.as_map().value(row);
            let keys = entries.column(0).as_string::<i32>().iter().flatten().enumerate();
            Value::Map(keys.map(|(entry, key)| (key.into(), nullable(entries.column(1), entry))).collect())
        }
        DataType::Struct(_) => record(array.as_struct(), row),
        _ => Value::String(array.as_string::<i32>().value(row).into()),
    };
    Value::Union(1, Box::new(value))
}

/// An Avro file's schema, and its named parts.
pub type Schemas = (Schema, HashMap<Name, Schema>);
