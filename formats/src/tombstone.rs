//! Reads which row a message without a value deletes, from the message's key.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use tailrace_engine::plan::Decoding;

use super::builder::Record;
use super::json;
use super::value::Spelling;

/// Kafka Connect may put a key beside its schema.
fn unwrapped(key: &[u8]) -> &[u8] {
    let fields = serde_json::from_slice::<BTreeMap<String, &RawValue>>(key).unwrap_or_default();
    fields
        .get("payload")
        .filter(|_| fields.len() == 2 && fields.contains_key("schema"))
        .map_or(key, |key| key.get().as_bytes())
}

/// A key of one column is its text, and one of several a JSON list. Others write a JSON object, or one value as JSON.
pub fn fill(record: &mut Record, row: usize, key: &[u8], plan: &Decoding, how: &Spelling) -> Result<(), String> {
    let is_verbatim =
        |column: usize| plan.own || plan.origins.contains(&column) || record.columns[column].kind.is_nested();
    let is_json =
        !matches!(plan.key[..], [column] if is_verbatim(column)) && serde_json::from_slice::<&RawValue>(key).is_ok();
    let key = if is_json { unwrapped(key).trim_ascii() } else { key };
    match (&plan.key[..], key) {
        (columns, [b'{', ..]) if is_json || plan.registry.is_some() => {
            json::row(record, row, key, how)?;
            let named = serde_json::from_slice::<BTreeMap<String, &RawValue>>(key).unwrap_or_default();
            let named: Vec<usize> = named.keys().filter_map(|name| Some(record.names.find(name)?.0)).collect();
            let lacking = columns.iter().find(|column| !named.contains(column) && !plan.origins.contains(column));
            lacking.map_or(Ok(()), |column| Err(format!("it has no field for {:?}", record.fields[*column].name())))
        }
        (&[column], [b'"', ..]) if is_json => json::single(&mut record.columns[column], key, how),
        (&[column], _) if !(is_json && serde_json::from_slice::<[&RawValue; 1]>(key).is_ok()) => {
            json::text(&mut record.columns[column], &String::from_utf8_lossy(key), how)
        }
        (columns, _) => json::list(record, columns, key, how),
    }
}
