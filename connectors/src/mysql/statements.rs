//! The SQL of the `mysql` sink. Names are quoted, and values only ever travel as parameters.

use arrow::datatypes::DataType;
use mysql_async::Value;
use tailrace_engine::plan::DatabaseTable;
use tailrace_engine::schema::type_name;

use crate::shared::changes::text;

/// An index holds 3072 bytes, and a character may take four.
const KEY_CHARACTERS: usize = 720;

pub struct Statements<'a> {
    spec: &'a DatabaseTable,
    /// Quoted.
    pub table: String,
    pub offsets: String,
}

fn quoted(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

pub fn parameter(kind: &DataType, json: Option<&str>) -> Value {
    match (kind, json) {
        (_, None) => Value::NULL,
        (DataType::Boolean, Some(json)) => Value::Int((json == "true").into()),
        // As text it would be compared as a float.
        (whole, Some(json)) if whole.is_integer() => json.parse().map_or(Value::NULL, Value::Int),
        (DataType::Binary, Some(json)) => Value::Bytes(hex::decode(text(json)).unwrap_or_default()),
        (DataType::Timestamp(..), Some(json)) => text(json).trim_end_matches('Z').replace('T', " ").into(),
        (_, Some(json)) => text(json).into(),
    }
}

impl<'a> Statements<'a> {
    pub fn new(spec: &'a DatabaseTable) -> Self {
        let table = &spec.sink.table;
        let (schema, name) =
            table.split_once('.').map_or((String::new(), &**table), |(schema, name)| (quoted(schema) + ".", name));
        Self { spec, table: format!("{schema}{}", quoted(name)), offsets: format!("{schema}tailrace_offsets") }
    }

    fn each(
        &self,
        columns: impl IntoIterator<Item = usize>,
        text: impl Fn(&str, usize) -> String,
        glue: &str,
    ) -> String {
        let text = |column: usize| text(&quoted(self.spec.columns.name(column)), column);
        columns.into_iter().map(text).collect::<Vec<_>>().join(glue)
    }

    /// Under the usual collations, keys that differ in case or in spaces at their end would be the same.
    pub fn create(&self, collation: &str) -> String {
        let DatabaseTable { columns, key, .. } = self.spec;
        let length = KEY_CHARACTERS / key.iter().filter(|&&column| !columns.kind(column).is_primitive()).count().max(1);
        let kind = |column: usize| match (columns.kind(column), key.contains(&column)) {
            (DataType::Binary, true) => format!("VARBINARY({length})"),
            (DataType::Binary, false) => "MEDIUMBLOB".into(),
            (kind, true) if kind.is_nested() || *kind == DataType::Utf8 => format!("VARCHAR({length})"),
            (DataType::Utf8, _) => "MEDIUMTEXT".into(),
            (DataType::Timestamp(..), _) => "DATETIME(6)".into(),
            (DataType::Time64(_), _) => "TIME(6)".into(),
            (nested, _) if nested.is_nested() => "JSON".into(),
            (same, _) => type_name(same),
        };
        let definitions = self.each(0..columns.width(), |name, column| format!("{name} {}", kind(column)), ", ");
        let unique = self.each(key.iter().copied(), |name, _| name.into(), ", ");
        let unique = if key.is_empty() { unique } else { format!(", UNIQUE ({unique})") };
        format!(
            "CREATE TABLE IF NOT EXISTS {} ({definitions}{unique}) ENGINE InnoDB CHARSET utf8mb4 COLLATE {collation}",
            self.table
        )
    }

    pub fn insert(&self, rows: usize) -> String {
        let all = || 0..self.spec.columns.width();
        let row = format!("({})", self.each(all(), |_, _| "?".into(), ","));
        let mut sql = format!(
            "INSERT INTO {} ({}) VALUES {}",
            self.table,
            self.each(all(), |name, _| name.into(), ", "),
            vec![row; rows].join(",")
        );
        if !self.spec.key.is_empty() {
            sql += &format!(
                " ON DUPLICATE KEY UPDATE {}",
                self.each(all(), |name, _| format!("{name} = VALUES({name})"), ", ")
            );
        }
        sql
    }

    pub fn delete(&self, rows: usize) -> String {
        let same =
            format!("({})", self.each(self.spec.key.iter().copied(), |name, _| format!("{name} <=> ?"), " AND "));
        format!("DELETE FROM {} WHERE {}", self.table, vec![same; rows].join(" OR "))
    }
}
