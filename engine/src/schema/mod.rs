//! The columns of a typed stream. Each SQL type has one Arrow type, so a schema can be written as SQL and read back.

mod digits;
pub mod floats;
mod matching;
mod parse;
mod range;

use std::{fmt, sync::Arc};

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema, SchemaRef, TimeUnit};
use serde::{Deserialize, Serialize};
use tailrace_api::did_you_mean;

use crate::{Result, rows};
pub use digits::Digits;
pub use matching::{fits, fold};
pub use range::in_range;

/// The columns that say where a record came from.
pub const ORIGIN_COLUMNS: [&str; 6] = ["_file", "_key", "_partition", "_offset", "_timestamp", "_headers"];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Columns {
    /// Every field is nullable here, because a deletion carries only its key.
    schema: SchemaRef,
    /// The same as SQL sees it, where a timestamp keeps the zone that `AT TIME ZONE` gave it. Batches are always in UTC.
    zoned: SchemaRef,
    required: Vec<bool>,
}

impl Columns {
    /// Columns with the SQL types nearest to these Arrow types.
    pub fn new(columns: impl IntoIterator<Item = (String, DataType)>) -> Result<Self> {
        let (mut fields, mut zoned) = (Vec::<Field>::new(), Vec::new());
        for (name, kind) in columns {
            if fields.iter().any(|field| *field.name() == name) {
                return Err(format!("two columns are called {name:?}; rename one with AS").into());
            }
            let Some((stored, seen)) = canonical(&kind).zip(nearest(&kind, true)) else {
                let hint = "cast it, or take a number from it with date_part";
                return Err(format!("column {name:?} has the type {kind}, which a row cannot hold; {hint}").into());
            };
            zoned.push(Field::new(&name, seen, true));
            fields.push(Field::new(name, stored, true));
        }
        let required = vec![false; fields.len()];
        Ok(Self { required, schema: Arc::new(Schema::new(fields)), zoned: Arc::new(Schema::new(zoned)) })
    }

    pub fn of(schema: &Schema) -> Result<Self> {
        Self::new(schema.fields().iter().map(|field| (field.name().clone(), field.data_type().clone())))
    }

    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    pub fn zoned(&self) -> &SchemaRef {
        &self.zoned
    }

    /// As [`Self::iter`], with time zones.
    pub fn iter_zoned(&self) -> impl Iterator<Item = (String, DataType)> {
        self.zoned.fields().iter().map(|field| (field.name().clone(), field.data_type().clone()))
    }

    /// As it is displayed, but with time zones. [`Self::declared`] reads it.
    pub fn declaration(&self) -> String {
        self.describe(self.iter_zoned(), true)
    }

    fn describe(&self, columns: impl Iterator<Item = (String, DataType)>, zones: bool) -> String {
        let column = |((name, kind), required): ((String, DataType), &bool)| {
            format!("{} {}{}", plain(&name), spell(&kind, zones), if *required { " NOT NULL" } else { "" })
        };
        crate::sql::list(columns.zip(&self.required).map(column))
    }

    pub fn width(&self) -> usize {
        self.required.len()
    }

    pub fn is_required(&self, column: usize) -> bool {
        self.required[column]
    }

    pub fn name(&self, column: usize) -> &str {
        self.schema.field(column).name()
    }

    pub fn kind(&self, column: usize) -> &DataType {
        self.schema.field(column).data_type()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.schema.fields().iter().map(|field| field.name().as_str())
    }

    pub fn types(&self) -> impl Iterator<Item = DataType> {
        self.schema.fields().iter().map(|field| field.data_type().clone())
    }

    pub fn iter(&self) -> impl Iterator<Item = (String, DataType)> {
        self.names().map(String::from).zip(self.types())
    }

    /// The position of a column. As in SQL, a name in upper case finds the column in lower case.
    pub fn find(&self, name: &str) -> Result<usize> {
        let position = |name: &str| self.names().position(|column| column == name);
        let found = position(name).or_else(|| position(&name.to_lowercase()));
        found.ok_or_else(|| format!("no column {name:?}{}", did_you_mean(name, self.names())).into())
    }

    pub fn find_all(&self, names: &[impl AsRef<str>]) -> Result<Vec<usize>> {
        let mut found = Vec::new();
        for name in names {
            let position = self.find(name.as_ref())?;
            if found.contains(&position) {
                return Err(format!("the column {:?} is named twice", name.as_ref()).into());
            }
            found.push(position);
        }
        Ok(found)
    }

    pub fn pick(&self, positions: &[usize]) -> Result<Self> {
        Self::of(&self.zoned.project(positions)?)
    }

    /// These columns, then `others`, each with `prefix_` before it if its name is taken.
    pub fn beside(&self, others: &Self, prefix: &str) -> Result<Self> {
        let prefix = prefix.replace('-', "_");
        let rename =
            |name: String| if self.names().any(|ours| ours == name) { format!("{prefix}_{name}") } else { name };
        Self::new(self.iter_zoned().chain(others.iter_zoned().map(|(name, kind)| (rename(name), kind))))
    }

    /// As [`Self::conform`], for what expressions have made, which may be out of range.
    pub fn admit(&self, columns: &[ArrayRef], rows: usize) -> Result<RecordBatch> {
        let batch = self.conform(columns, rows)?;
        self.names().zip(batch.columns()).try_for_each(|(name, column)| range::check(name, column))?;
        Ok(batch)
    }

    /// Gives arrays these names and types.
    pub fn conform(&self, columns: &[ArrayRef], rows: usize) -> Result<RecordBatch> {
        let columns =
            columns.iter().zip(self.schema.fields()).map(|(column, field)| convert(column, field.data_type()));
        rows::named(&self.schema, columns.collect::<Result<_>>()?, rows)
    }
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

/// A cast that fails rather than give a null.
pub fn convert(column: &ArrayRef, kind: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(column, kind, &CastOptions { safe: false, ..Default::default() })?)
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

fn canonical(kind: &DataType) -> Option<DataType> {
    nearest(kind, false)
}

fn nearest(kind: &DataType, zones: bool) -> Option<DataType> {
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

fn spell(kind: &DataType, zones: bool) -> String {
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
            let known = parse::simple_types().into_iter().find(|(_, kind)| Some(kind) == canonical(simple).as_ref());
            known.map_or_else(|| simple.to_string(), |(names, _)| names[0].into())
        }
    }
}

/// A name as an SQL identifier, in quotes.
pub fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// A name as an SQL identifier, in quotes only if it needs them.
fn plain(name: &str) -> String {
    let simple = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
    let bare = name.chars().all(simple) && name.starts_with(|c: char| !c.is_ascii_digit());
    if bare { name.into() } else { quoted(name) }
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.describe(self.iter(), false))
    }
}

impl TryFrom<String> for Columns {
    type Error = crate::Error;

    fn try_from(text: String) -> Result<Self> {
        Self::declared(&text)
    }
}

impl From<Columns> for String {
    fn from(columns: Columns) -> Self {
        columns.declaration()
    }
}
