//! The types that a column can have, and how they are spelt.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Fields, TimeUnit};

pub fn listed(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// Each type without parameters, under its own name and its synonyms.
pub(super) fn simple_types() -> [(&'static [&'static str], DataType); 12] {
    [
        (&["BOOLEAN", "BOOL"], DataType::Boolean),
        (&["TINYINT"], DataType::Int8),
        (&["SMALLINT"], DataType::Int16),
        (&["INT", "INTEGER"], DataType::Int32),
        (&["BIGINT"], DataType::Int64),
        (&["REAL", "FLOAT"], DataType::Float32),
        (&["DOUBLE"], DataType::Float64),
        (&["VARCHAR", "TEXT", "STRING", "CHAR"], DataType::Utf8),
        (&["BYTEA", "BINARY"], DataType::Binary),
        (&["DATE"], DataType::Date32),
        (&["TIME"], DataType::Time64(TimeUnit::Microsecond)),
        (&["TIMESTAMP", "TIMESTAMPTZ", "DATETIME"], timestamp()),
    ]
}

/// The fields within a nested type.
pub fn children(kind: &DataType) -> &[FieldRef] {
    match kind {
        DataType::Struct(fields) => fields,
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::Map(item, _) => std::slice::from_ref(item),
        _ => &[],
    }
}

/// Whether it is or holds a timestamp in another zone than UTC.
pub fn is_zoned(kind: &DataType) -> bool {
    nearest(kind, true) != canonical(kind)
}

pub fn timestamp() -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, Some("+00:00".into()))
}

pub fn list(item: DataType) -> DataType {
    DataType::new_list(item, true)
}

pub fn map(value: DataType) -> DataType {
    let entry = Fields::from(vec![Field::new("key", DataType::Utf8, false), Field::new("value", value, true)]);
    DataType::Map(Arc::new(Field::new("entries", DataType::Struct(entry), false)), false)
}

/// The type of a map's values.
pub fn map_value(entries: &Field) -> Option<&DataType> {
    match entries.data_type() {
        DataType::Struct(entry) => entry.get(1).map(|value| value.data_type()),
        _ => None,
    }
}

pub(super) fn canonical(kind: &DataType) -> Option<DataType> {
    nearest(kind, false)
}

pub(super) fn nearest(kind: &DataType, zones: bool) -> Option<DataType> {
    use DataType::*;
    let canonical = |kind| nearest(kind, zones);
    Some(match kind {
        Boolean | Int8 | Int16 | Int32 | Int64 | Float32 | Float64 | Date32 => kind.clone(),
        UInt8 | UInt16 | UInt32 | UInt64 => Int64,
        Float16 => Float32,
        Decimal32(digits, scale) | Decimal64(digits, scale) | Decimal128(digits, scale) | Decimal256(digits, scale) => {
            Decimal128((*digits).min(38), (*scale).clamp(0, 38))
        }
        Null | Utf8 | LargeUtf8 | Utf8View => Utf8,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Binary,
        Date64 => Date32,
        Time32(_) | Time64(_) => Time64(TimeUnit::Microsecond),
        Timestamp(_, Some(zone)) if zones && &**zone != "UTC" => Timestamp(TimeUnit::Microsecond, Some(zone.clone())),
        Timestamp(..) => timestamp(),
        Dictionary(_, value) => canonical(value)?,
        List(item) | LargeList(item) | FixedSizeList(item, _) => list(canonical(item.data_type())?),
        Map(entries, _) => map(canonical(map_value(entries)?)?),
        Struct(fields) if !fields.is_empty() => {
            let field = |field: &FieldRef| Some(Field::new(field.name(), nearest(field.data_type(), zones)?, true));
            Struct(fields.iter().map(field).collect::<Option<_>>()?)
        }
        _ => return None,
    })
}

/// A type as SQL writes it.
pub fn type_name(kind: &DataType) -> String {
    spell(kind, false)
}

pub(super) fn spell(kind: &DataType, zones: bool) -> String {
    use DataType::*;
    let type_name = |kind: &DataType| spell(kind, zones);
    match kind {
        Timestamp(_, Some(zone)) if zones && is_zoned(kind) => format!("TIMESTAMP AT TIME ZONE '{zone}'"),
        Decimal128(digits, scale) => format!("DECIMAL({digits}, {scale})"),
        List(item) => format!("ARRAY<{}>", type_name(item.data_type())),
        Map(entries, _) => format!("MAP<VARCHAR, {}>", map_value(entries).map(type_name).unwrap_or_default()),
        Struct(fields) => {
            let field = |field: &Arc<Field>| format!("{} {}", plain(field.name()), type_name(field.data_type()));
            format!("STRUCT<{}>", fields.iter().map(field).collect::<Vec<_>>().join(", "))
        }
        simple => {
            let known = simple_types().into_iter().find(|(_, kind)| Some(kind) == canonical(simple).as_ref());
            known.map_or_else(|| simple.to_string(), |(names, _)| names[0].into())
        }
    }
}

/// A name as an SQL identifier, in quotes.
pub fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// A name as an SQL identifier, in quotes only if it needs them.
pub(super) fn plain(name: &str) -> String {
    let simple = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
    let bare = name.chars().all(simple) && name.starts_with(|c: char| !c.is_ascii_digit());
    if bare { name.into() } else { quoted(name) }
}
