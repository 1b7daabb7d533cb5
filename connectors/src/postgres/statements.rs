//! The SQL of the `postgres` sink. Names are quoted, and rows only ever travel as a JSON parameter.

use arrow::datatypes::DataType;
use tailrace_engine::schema::{Columns, quoted, type_name};

pub struct Statements {
    /// The table's name, quoted.
    pub table: String,
    pub offsets: String,
    /// The names of the key's columns, as rows have them.
    pub key: Vec<String>,
    pub create: String,
    pub insert: String,
    pub delete: String,
    /// `=` can use the index, but finds no key with a NULL in it.
    pub delete_with_nulls: String,
}

fn postgres_type(kind: &DataType) -> String {
    match kind {
        DataType::Int8 => "SMALLINT".into(),
        DataType::Float64 => "DOUBLE PRECISION".into(),
        DataType::Utf8 => "TEXT".into(),
        DataType::Timestamp(..) => "TIMESTAMPTZ".into(),
        nested if nested.is_nested() => "JSONB".into(),
        same => type_name(same),
    }
}

impl Statements {
    pub fn new(table: &str, columns: &Columns, key: &[usize]) -> Self {
        let (schema, name) =
            table.split_once('.').map_or((String::new(), table), |(schema, name)| (quoted(schema) + ".", name));
        let table = format!("{schema}{}", quoted(name));
        let name = |column: usize| quoted(columns.name(column));
        // JSON holds bytes as hex digits, which arrive as the bytes of that text.
        let value = |column: usize| match columns.kind(column) {
            DataType::Binary => format!("decode(encode(given.{}, 'escape'), 'hex')", name(column)),
            _ => format!("given.{}", name(column)),
        };
        let each = |which: &[usize], text: &dyn Fn(usize) -> String, glue: &str| {
            which.iter().map(|&column| text(column)).collect::<Vec<_>>().join(glue)
        };
        let all: Vec<usize> = (0..columns.width()).collect();
        let given = format!("json_populate_recordset(NULL::{table}, $1::text::json) AS given");
        let (unique, conflict) = match each(key, &name, ", ") {
            key if key.is_empty() => Default::default(),
            key => {
                let changes = each(&all, &|column| format!("{0} = excluded.{0}", name(column)), ", ");
                (
                    format!(", UNIQUE NULLS NOT DISTINCT ({key})"),
                    format!(" ON CONFLICT ({key}) DO UPDATE SET {changes}"),
                )
            }
        };
        let delete = |equals: &str| {
            let same = each(key, &|column| format!("held.{} {equals} {}", name(column), value(column)), " AND ");
            format!("DELETE FROM {table} AS held USING {given} WHERE {same}")
        };
        let definitions =
            each(&all, &|column| format!("{} {}", name(column), postgres_type(columns.kind(column))), ", ");
        Self {
            key: key.iter().map(|&column| columns.name(column).into()).collect(),
            offsets: format!("{schema}tailrace_offsets"),
            create: format!("CREATE TABLE {table} ({definitions}{unique})"),
            insert: format!(
                "INSERT INTO {table} ({}) SELECT {} FROM {given}{conflict}",
                each(&all, &name, ", "),
                each(&all, &value, ", ")
            ),
            delete: delete("="),
            delete_with_nulls: delete("IS NOT DISTINCT FROM"),
            table,
        }
    }
}
