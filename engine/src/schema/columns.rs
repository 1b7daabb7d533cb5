//! The names and types of the columns of a stream or a table.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use serde::{Deserialize, Serialize};
use tailrace_api::did_you_mean;

use super::range;
use super::types::{canonical, listed, nearest, plain, spell};
use crate::{Result, rows};

/// The columns that say where a record came from.
pub const ORIGIN_COLUMNS: [&str; 6] = ["_file", "_key", "_partition", "_offset", "_timestamp", "_headers"];

/// The names and types of some columns, as a manifest's `schema` gives them: `id BIGINT NOT NULL, at TIMESTAMP`.
///
/// That text is also its stored form. It has only the types that a manifest can name, so any step's output can be a dataset.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Columns {
    /// Every field is nullable here, because a deletion carries only its key.
    pub(super) schema: SchemaRef,
    /// The same as SQL sees it, where a timestamp keeps the zone that `AT TIME ZONE` gave it. Batches are always in UTC.
    pub(super) zoned: SchemaRef,
    pub(super) required: Vec<bool>,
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
        listed(columns.zip(&self.required).map(column))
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

/// A cast that fails rather than give a null.
pub fn convert(column: &ArrayRef, kind: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(column, kind, &CastOptions { safe: false, ..Default::default() })?)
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
