//! Protobuf messages to JSON, and rows to messages.

use std::collections::HashMap;

use apache_avro::{BigDecimal, Decimal};
use arrow::array::{Array, AsArray, StructArray};
use arrow::datatypes::{
    DataType, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type, TimestampMicrosecondType,
};
use base64::prelude::{BASE64_STANDARD, Engine};
use prost_reflect::{DynamicMessage, FileDescriptor, Kind, MapKey, MessageDescriptor, ReflectMessage, Value};
use protox::file::{File, FileResolver, GoogleFileResolver};

use super::built_in_protos;
use super::json::write::{put, put_all, put_decimal, put_float};

const MAIN: &str = "registered schema.proto";

struct Imports(HashMap<String, String>);

impl FileResolver for Imports {
    /// Some clients register a compiled file, in base64.
    fn open_file(&self, name: &str) -> Result<File, protox::Error> {
        let built_in = built_in_protos::source(name);
        let Some(text) = self
            .0
            .get(name)
            .map(String::as_str)
            .or(built_in.as_deref())
            .filter(|_| !name.starts_with("google/protobuf/"))
        else {
            return GoogleFileResolver::new().open_file(name);
        };
        let compiled =
            BASE64_STANDARD.decode(text).ok().and_then(|bytes| File::decode_file_descriptor_proto(&*bytes).ok());
        let Some(compiled) = compiled else { return File::from_source(name, text) };
        let mut file = compiled.file_descriptor_proto().clone();
        file.name = Some(name.into());
        Ok(File::from_file_descriptor_proto(file))
    }
}

/// `imports` are by their names.
pub fn compile(schema: &str, imports: impl IntoIterator<Item = (String, String)>) -> Result<FileDescriptor, String> {
    let files = imports.into_iter().chain([(MAIN.into(), schema.into())]).collect();
    let mut compiler = protox::Compiler::with_file_resolver(Imports(files));
    compiler.open_file(MAIN).map_err(|error| error.to_string())?;
    compiler.descriptor_pool().get_file_by_name(MAIN).ok_or_else(|| "it is empty".into())
}

/// A body starts with the place of its message in the file: a count and that many indexes, in zigzag.
pub fn to_json(out: &mut Vec<u8>, file: &FileDescriptor, mut body: &[u8]) -> Result<(), String> {
    let mut number = || prost_reflect::prost::encoding::decode_varint(&mut body).ok().map(|zigzag| zigzag as usize / 2);
    let mut find = || {
        let count = number()?;
        let outer = file.messages().nth(if count == 0 { 0 } else { number()? })?;
        // Here a map's entries count as a message, and in the file's text they do not.
        (1..count).try_fold(outer, |outer, _| outer.child_messages().filter(|m| !m.is_map_entry()).nth(number()?))
    };
    let kind = find().ok_or("its schema lacks the message that it names")?;
    message(out, &DynamicMessage::decode(kind, body).map_err(|error| error.to_string())?);
    Ok(())
}

fn message(out: &mut Vec<u8>, message: &DynamicMessage) {
    let (kind, part) = (message.descriptor(), |number: u32| message.get_field_by_number(number));
    let small = |number: u32| part(number).and_then(|value| value.as_i32()).unwrap_or(0);
    let bytes = || part(1).and_then(|value| value.as_bytes().cloned()).unwrap_or_default();
    match kind.full_name() {
        "confluent.type.Decimal" => {
            let digits = Decimal::new(bytes()).map(Into::into).unwrap_or_default();
            return put_decimal(out, &BigDecimal::new(digits, small(3).into()));
        }
        "google.type.Date" => return put(out, &format!("{:04}-{:02}-{:02}", small(1), small(2), small(3))),
        "google.protobuf.BytesValue" => return put(out, &hex::encode(bytes())),
        known if known.starts_with("google.protobuf.") => {
            if let Ok(json) = serde_json::to_vec(message) {
                return out.extend(json);
            }
        }
        _ => {}
    }
    put_all(out, *b"{}", kind.fields().map(|field| (Some(field.name().to_owned()), field)), |out, field| {
        match field.supports_presence() && !message.has_field(&field) {
            true => out.extend(b"null"),
            false => value(out, &message.get_field(&field), &field.kind()),
        }
    });
}

fn value(out: &mut Vec<u8>, found: &Value, kind: &Kind) {
    match found {
        Value::Bool(value) => put(out, value),
        Value::I32(number) => put(out, number),
        Value::I64(number) => put(out, number),
        Value::U32(number) => put(out, number),
        Value::U64(number) => put(out, number),
        Value::F32(number) => put_float(out, *number),
        Value::F64(number) => put_float(out, *number),
        Value::String(text) => put(out, text),
        Value::Bytes(bytes) => put(out, &hex::encode(bytes)),
        Value::EnumNumber(number) => match kind.as_enum().and_then(|all| all.get_value(*number)) {
            Some(known) => put(out, known.name()),
            None => put(out, number),
        },
        Value::Message(inner) => message(out, inner),
        Value::List(items) => {
            put_all(out, *b"[]", items.iter().map(|item| (None::<&str>, item)), |out, item| value(out, item, kind));
        }
        Value::Map(entries) => {
            let kind = kind.as_message().map_or(Kind::String, |entry| entry.map_entry_value_field().kind());
            let mut entries: Vec<_> = entries.iter().collect();
            entries.sort_by_key(|(key, _)| *key);
            let name = |key: &MapKey| match key {
                MapKey::String(text) => text.clone(),
                MapKey::Bool(key) => key.to_string(),
                MapKey::I32(key) => key.to_string(),
                MapKey::I64(key) => key.to_string(),
                MapKey::U32(key) => key.to_string(),
                MapKey::U64(key) => key.to_string(),
            };
            let entries = entries.into_iter().map(|(key, item)| (Some(name(key)), item));
            put_all(out, *b"{}", entries, |out, item| value(out, item, &kind));
        }
    }
}

/// As [`tailrace_engine::registered`] describes it.
pub fn record(kind: &MessageDescriptor, columns: &StructArray, row: usize) -> Result<DynamicMessage, String> {
    let mut message = DynamicMessage::new(kind.clone());
    for (field, column) in kind.fields().zip(columns.columns()).filter(|(_, column)| column.is_valid(row)) {
        let value =
            field_value(column, row, &field.kind()).map_err(|why| format!("column {:?}: {why}", field.name()))?;
        message.try_set_field(&field, value).map_err(|error| error.to_string())?;
    }
    Ok(message)
}

fn field_value(array: &dyn Array, row: usize, kind: &Kind) -> Result<Value, String> {
    Ok(match (array.data_type(), kind) {
        _ if array.is_null(row) => return Err("in Protobuf, a list or map holds no null".into()),
        (DataType::Boolean, _) => Value::Bool(array.as_boolean().value(row)),
        (DataType::Int8, _) => Value::I32(array.as_primitive::<Int8Type>().value(row).into()),
        (DataType::Int16, _) => Value::I32(array.as_primitive::<Int16Type>().value(row).into()),
        (DataType::Int32, _) => Value::I32(array.as_primitive::<Int32Type>().value(row)),
        (DataType::Int64, _) => Value::I64(array.as_primitive::<Int64Type>().value(row)),
        (DataType::Float32, _) => Value::F32(array.as_primitive::<Float32Type>().value(row)),
        (DataType::Float64, _) => Value::F64(array.as_primitive::<Float64Type>().value(row)),
        (DataType::Binary, _) => Value::Bytes(array.as_binary::<i32>().value(row).to_vec().into()),
        (DataType::Timestamp(..), Kind::Message(kind)) => {
            let (mut time, micros) =
                (DynamicMessage::new(kind.clone()), array.as_primitive::<TimestampMicrosecondType>().value(row));
            time.set_field_by_number(1, Value::I64(micros.div_euclid(1_000_000)));
            time.set_field_by_number(2, Value::I32(micros.rem_euclid(1_000_000) as i32 * 1000));
            Value::Message(time)
        }
        (DataType::List(_), _) => {
            let items = array.as_list::<i32>().value(row);
            Value::List((0..items.len()).map(|item| field_value(&items, item, kind)).collect::<Result<_, _>>()?)
        }
        (DataType::Map(..), Kind::Message(entry)) => {
            let (entries, kind) = (array.as_map().value(row), entry.map_entry_value_field().kind());
            let keys = entries.column(0).as_string::<i32>().iter().flatten().enumerate();
            let entry = |(entry, key): (usize, &str)| {
                Ok((MapKey::String(key.into()), field_value(entries.column(1), entry, &kind)?))
            };
            Value::Map(keys.map(entry).collect::<Result<_, String>>()?)
        }
        (DataType::Struct(_), Kind::Message(kind)) => Value::Message(record(kind, array.as_struct(), row)?),
        _ => Value::String(arrow::util::display::array_value_to_string(array, row).map_err(|error| error.to_string())?),
    })
}
