//! A record that could not be processed, with its origin and the reason.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use tailrace_engine::plan::StagePlan;
use tailrace_engine::protect::{Key, Keys};
use tailrace_engine::{Cause, LARGEST_RECORD, time};
use tailrace_formats::{Meta, Records};
use tailrace_log::now;

use super::ticket::Ticket;
use crate::Result;

/// The version of the dead letters' format.
pub const VERSION: u32 = 1;

/// A dead letter.
pub struct Letter {
    pub step: String,
    pub cause: Cause,
    pub reason: String,
    pub origin: Value,
    pub record: Option<Vec<u8>>,
    /// There is none if the record cannot go through again.
    pub ticket: Option<Ticket>,
}

impl Letter {
    pub fn new(step: &str, cause: Cause, reason: String) -> Self {
        Self { step: step.into(), cause, reason, origin: json!({}), record: None, ticket: None }
    }

    /// Adds a record's bytes and where it came from: a topic, or else a file.
    pub fn about(mut self, topic: Option<&str>, records: &Records, record: usize) -> Self {
        let Meta { offset, file, .. } = &records.meta[record];
        self.origin = match topic {
            Some(topic) => json!({"topic": topic, "partition": records.partition, "offset": offset}),
            None => json!({"line": offset}),
        };
        let text = |bytes: &[u8]| String::from_utf8_lossy(&bytes[..bytes.len().min(LARGEST_RECORD / 16)]).into_owned();
        let header = file.as_ref().and_then(|file| file.header.as_deref()).map(text);
        let more = [
            ("file", file.as_ref().map(|file| file.name.clone())),
            ("header", header),
            ("key", records.key(record).map(text)),
        ];
        for (name, value) in more.into_iter().filter_map(|(name, value)| Some((name, value?))) {
            self.origin[name] = value.into();
        }
        Self { record: records.payload(record).map(Vec::from), ..self }
    }

    /// With a key, all that could show a value is in the one field `sealed`.
    pub(super) fn to_json(&self, plan: &StagePlan, key: Option<&Key>) -> Vec<u8> {
        let reason: String = self.reason.chars().take(2000).collect();
        let mut letter = json!({
            "version": VERSION, "time": time::show(now()), "pipeline": plan.pipeline, "stage": plan.stage,
            "step": self.step, "cause": self.cause.name(), "reason": reason, "origin": self.origin,
        });
        if let Some(record) = &self.record {
            let kept = &record[..record.len().min(LARGEST_RECORD)];
            // Escaped and then sealed, a control character takes eight bytes.
            let fits = key.is_none() || kept.iter().filter(|byte| **byte < b' ').count() <= LARGEST_RECORD / 4;
            match str::from_utf8(kept).ok().filter(|_| fits) {
                Some(text) => letter["record"] = text.into(),
                None => letter["record_base64"] = BASE64_STANDARD.encode(kept).into(),
            }
            if kept.len() < record.len() {
                letter["truncated"] = true.into();
            }
        }
        if let Some(ticket) = self.ticket.as_ref().filter(|_| letter.get("truncated").is_none()) {
            letter["redrive"] = json!(ticket);
        }
        if let Some((key, fields)) = key.zip(letter.as_object_mut()) {
            let names = ["reason", "origin", "record", "record_base64", "redrive"].into_iter();
            let hidden: Value = names.filter_map(|name| Some((name, fields.shift_remove(name)?))).collect();
            letter["sealed"] = key.seal_text(&plan.dead_letters, hidden.to_string().as_bytes()).into();
        }
        letter.to_string().into_bytes()
    }
}

/// Puts back the fields that a dead letter has in `sealed`.
pub fn open(letter: &mut Value, keys: &Keys) -> Result<()> {
    let opened = letter["sealed"].as_str().map(|sealed| keys.open(sealed.as_bytes())).transpose()?.flatten();
    let hidden = opened.and_then(|text| serde_json::from_slice::<serde_json::Map<_, _>>(&text).ok());
    if let Some((fields, hidden)) = letter.as_object_mut().zip(hidden) {
        fields.shift_remove("sealed");
        fields.extend(hidden);
    }
    Ok(())
}
