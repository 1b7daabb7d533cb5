//! What sinks make of a batch.

use std::collections::BTreeMap;

use foldhash::HashSet;
use serde_json::value::RawValue;
use tailrace_engine::plan::DatabaseTable;
use tailrace_formats::Records;

/// How a keyed stream's deletion ends.
const DELETION: &[u8] = b",\"_deleted\":true}";

/// The deletions and the other rows. Where there is a key, only each key's last change counts.
pub fn last_changes(rows: &Records, chosen: &[usize], keyed: bool) -> (Vec<usize>, Vec<usize>) {
    let mut seen = HashSet::default();
    let mut last: Vec<usize> =
        chosen.iter().rev().copied().filter(|&row| !keyed || seen.insert(rows.key(row))).collect();
    last.reverse();
    last.iter().partition(|row| keyed && rows.payload(**row).unwrap_or_default().ends_with(DELETION))
}

/// The JSON of each of some columns, unless it is null.
pub fn values<'a>(table: &DatabaseTable, columns: &[usize], rows: &'a Records, row: usize) -> Vec<Option<&'a str>> {
    let fields: BTreeMap<String, &RawValue> =
        serde_json::from_slice(rows.payload(row).unwrap_or_default()).unwrap_or_default();
    let value = |&column: &usize| {
        fields.get(table.columns.name(column)).map(|value| value.get()).filter(|json| *json != "null")
    };
    columns.iter().map(value).collect()
}

/// The text of a JSON string, and any other value as it is written.
pub fn text(json: &str) -> String {
    serde_json::from_str(json).unwrap_or_else(|_| json.into())
}

/// The rows, a line each. In valid JSON a line end can only be white space.
pub fn lines(rows: &Records, json: bool) -> Vec<u8> {
    let mut text = Vec::new();
    for row in rows.payloads.iter().flatten() {
        text.extend(row.iter().map(|&byte| if json && matches!(byte, b'\n' | b'\r') { b' ' } else { byte }));
        text.push(b'\n');
    }
    text
}
