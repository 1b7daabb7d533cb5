//! Encrypts what a stage sends to a protected topic, and decrypts what it reads from one. Steps see only clear rows.

use std::collections::BTreeMap;

use serde_json::value::{RawValue, to_raw_value};
use tailrace_engine::plan::{Protection, StagePlan};
use tailrace_engine::protect::{Key, Keys};
use tailrace_formats::Records;
use tailrace_log::Message;

use super::held::Held;
use crate::{Error, Result};

fn protection<'a>(plan: &'a StagePlan, topic: &str) -> Option<&'a (String, Protection)> {
    plan.sealing.as_ref()?.topics.get(topic)
}

/// The key of a pipeline's dead letters and pseudonyms.
pub fn own_key<'a>(keys: &'a Keys, plan: &StagePlan) -> Result<Option<&'a Key>> {
    Ok(plan.sealing.as_ref().and_then(|sealing| sealing.zones.first()).map(|zone| keys.of(zone)).transpose()?)
}

/// Replaces the JSON of some columns' values, other than nulls.
fn rewrite(
    row: &[u8],
    columns: &[String],
    change: impl Fn(&str, &str) -> Result<Box<RawValue>>,
) -> Result<Option<Vec<u8>>> {
    let Ok(mut fields) = serde_json::from_slice::<BTreeMap<String, Box<RawValue>>>(row) else { return Ok(None) };
    for (name, value) in fields.iter_mut().filter(|(name, value)| columns.contains(name) && value.get() != "null") {
        *value = change(name, value.get())?;
    }
    serde_json::to_vec(&fields).map(Some).map_err(unwritable)
}

fn unwritable(_: impl std::error::Error) -> Error {
    Error::Fatal("a protected column does not hold JSON".into())
}

/// Gives none for an open topic.
pub fn seal(keys: &Keys, plan: &StagePlan, message: &Message) -> Result<Option<Held>> {
    let Some((zone, protection)) = protection(plan, message.topic) else { return Ok(None) };
    let (secret, topic) = (keys.of(zone)?, message.topic);
    let text = |bytes: &[u8]| secret.seal_text(topic, bytes).into_bytes();
    let (key, payload) = match protection {
        Protection::Internal => [message.key, message.payload].map(|part| Some(secret.seal(topic, part?))).into(),
        Protection::Records => (message.key.map(text), message.payload.map(text)),
        Protection::Columns { columns, key } => {
            let hides_key = key.iter().any(|column| columns.contains(column));
            let change = |name: &str, json: &str| {
                to_raw_value(&secret.seal_text(&format!("{topic} {name}"), json.as_bytes())).map_err(unwritable)
            };
            let row = |row| rewrite(row, columns, change)?.ok_or_else(|| unwritable(std::fmt::Error));
            (
                message.key.map(|key| if hides_key { text(key) } else { key.into() }),
                message.payload.map(row).transpose()?,
            )
        }
    };
    Ok(Some(Held { key, payload, ..Held::of(&Message { key: None, payload: None, ..*message }) }))
}

/// What was written before the topic was protected passes as it is.
pub fn unseal(keys: &Keys, plan: &StagePlan, topic: &str, mut records: Records) -> Result<Records> {
    let Some((_, protection)) = protection(plan, topic) else { return Ok(records) };
    let whole = |bytes: &[u8]| Ok(keys.open(bytes)?.unwrap_or_else(|| bytes.into()));
    let column = |_: &str, json: &str| {
        let opened = keys.open(json.trim_matches('"').as_bytes())?;
        serde_json::from_slice(opened.as_deref().unwrap_or(json.as_bytes())).map_err(unwritable)
    };
    let payload = |bytes: &[u8]| match protection {
        Protection::Columns { columns, .. } => Ok(rewrite(bytes, columns, column)?.unwrap_or_else(|| bytes.into())),
        Protection::Internal | Protection::Records => whole(bytes),
    };
    records.payloads = records.payloads.iter().map(|bytes| bytes.map(payload).transpose()).collect::<Result<_>>()?;
    records.keys = records.keys.iter().map(|bytes| bytes.map(whole).transpose()).collect::<Result<_>>()?;
    Ok(records)
}
