//! The schemas under which rows are written to a registry. Every field may be null, so that one can be added later.

use arrow::datatypes::{DataType, FieldRef, Fields};
use serde_json::{Map, Value, json};
use tailrace_api::Format;

use crate::schema::{Columns, map_value};

/// The name of a row's record or message.
const ROW: &str = "Row";

pub fn describe(columns: &Columns, format: Format) -> Result<String, String> {
    let fields = columns.schema().fields();
    match format {
        Format::Avro => Ok(avro_record(ROW, fields)?.to_string()),
        Format::Protobuf => Ok(format!(
            "syntax = \"proto3\";\npackage tailrace;\nimport \"google/protobuf/timestamp.proto\";\n{}",
            message(ROW, fields)?
        )),
        _ => {
            let mut schema = json_object(fields);
            (schema["$schema"], schema["title"]) = (json!("http://json-schema.org/draft-07/schema#"), json!(ROW));
            Ok(schema.to_string())
        }
    }
}

fn name(field: &FieldRef) -> Result<&str, String> {
    let name = field.name();
    let plain = name.bytes().all(|c| c.is_ascii_alphanumeric() || c == b'_');
    match plain && name.starts_with(|c: char| !c.is_ascii_digit()) {
        true => Ok(name),
        false => Err(format!("a name in this format has only ASCII letters, digits and _, unlike {name:?}; rename it")),
    }
}

fn avro_record(path: &str, fields: &Fields) -> Result<Value, String> {
    let field = |field: &FieldRef| {
        let (name, kind) = (name(field)?, field.data_type());
        Ok(json!({"name": name, "type": avro(&format!("{path}.{name}"), kind)?, "default": null}))
    };
    let fields = fields.iter().map(field).collect::<Result<Vec<_>, String>>()?;
    Ok(
        json!({"type": "record", "name": format!("tailrace.{path}{}", if path == ROW { "" } else { ".Value" }), "fields": fields}),
    )
}

fn avro(path: &str, kind: &DataType) -> Result<Value, String> {
    let logical = |base: &str, name: &str| json!({"type": base, "logicalType": name});
    let value = match kind {
        DataType::Boolean => json!("boolean"),
        DataType::Int8 | DataType::Int16 | DataType::Int32 => json!("int"),
        DataType::Int64 => json!("long"),
        DataType::Float32 => json!("float"),
        DataType::Float64 => json!("double"),
        DataType::Binary => json!("bytes"),
        DataType::Date32 => logical("int", "date"),
        DataType::Time64(_) => logical("long", "time-micros"),
        DataType::Timestamp(..) => logical("long", "timestamp-micros"),
        DataType::Decimal128(digits, scale) => {
            json!({"type": "bytes", "logicalType": "decimal", "precision": digits, "scale": scale})
        }
        DataType::List(item) => json!({"type": "array", "items": avro(path, item.data_type())?}),
        DataType::Map(entries, _) => {
            json!({"type": "map", "values": map_value(entries).map(|value| avro(path, value)).transpose()?})
        }
        DataType::Struct(fields) => avro_record(path, fields)?,
        _ => json!("string"),
    };
    Ok(json!(["null", value]))
}

/// Fields are numbered in their order.
fn message(title: &str, fields: &Fields) -> Result<String, String> {
    let mut text = format!("message {title} {{\n");
    for (field, number) in fields.iter().zip(1..) {
        let (before, kind, after) = match field.data_type() {
            DataType::List(item) => ("repeated ", item.data_type(), ""),
            DataType::Map(entries, _) => ("map<string, ", map_value(entries).unwrap_or(&DataType::Utf8), ">"),
            single => ("optional ", single, ""),
        };
        let (name, nested) = (name(field)?, format!("Field{number}"));
        let kind = match kind {
            DataType::List(_) | DataType::Map(..) => {
                return Err(format!("Protobuf has no list or map directly within another, as {name:?} has"));
            }
            DataType::Struct(fields) => {
                text += &message(&nested, fields)?;
                &nested
            }
            DataType::Boolean => "bool",
            DataType::Int8 | DataType::Int16 | DataType::Int32 => "int32",
            DataType::Int64 => "int64",
            DataType::Float32 => "float",
            DataType::Float64 => "double",
            DataType::Binary => "bytes",
            DataType::Timestamp(..) => "google.protobuf.Timestamp",
            _ => "string",
        };
        text += &format!("  {before}{kind}{after} {name} = {number};\n");
    }
    Ok(text + "}\n")
}

/// A registry takes a new property for compatible only if there could be no others before.
fn json_object(fields: &Fields) -> Value {
    let properties: Map<_, _> =
        fields.iter().map(|field| (field.name().clone(), json_value(field.data_type()))).collect();
    json!({"type": "object", "properties": properties, "additionalProperties": false})
}

fn json_value(kind: &DataType) -> Value {
    let mut schema = match kind {
        DataType::Boolean => json!({"type": "boolean"}),
        whole if whole.is_integer() => json!({"type": "integer"}),
        number if number.is_numeric() => json!({"type": "number"}),
        DataType::Date32 => json!({"type": "string", "format": "date"}),
        DataType::Timestamp(..) => json!({"type": "string", "format": "date-time"}),
        DataType::List(item) => json!({"type": "array", "items": json_value(item.data_type())}),
        DataType::Map(entries, _) => {
            json!({"type": "object", "additionalProperties": map_value(entries).map(json_value)})
        }
        DataType::Struct(fields) => json_object(fields),
        _ => json!({"type": "string"}),
    };
    schema["type"] = json!([schema["type"], "null"]);
    schema
}
