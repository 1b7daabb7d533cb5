//! Turns the messages of any topic that Tailrace writes into JSON, for people.

use arrow::array::AsArray;
use arrow::datatypes::DataType;
use serde_json::{Value, json};
use tailrace_engine::plan::{DELETED, Op, Output};
use tailrace_engine::protect::Keys;
use tailrace_formats::{OwnDecoder, row_json};
use tailrace_kafka::{Bytes, Peeked};

use crate::commit::letter;
use crate::exchange::link;
use crate::{Error, Result};

enum Content {
    Records(Option<OwnDecoder>),
    Batches,
    Letters,
}

pub struct Viewer {
    content: Content,
    /// Without them, what is protected stays encrypted.
    keys: Option<Keys>,
}

/// A JSON object as it is, and anything else inside one.
fn record(bytes: &[u8]) -> Value {
    match (serde_json::from_slice(bytes), str::from_utf8(bytes)) {
        (Ok(object @ Value::Object(_)), _) => object,
        (_, Ok(text)) => json!({"record": text}),
        _ => json!({"record_base64": Bytes(bytes.into())}),
    }
}

impl Viewer {
    pub fn of_dataset(keys: Option<Keys>) -> Self {
        Self { content: Content::Records(None), keys }
    }

    pub fn of_dead_letters(keys: Option<Keys>) -> Self {
        Self { content: Content::Letters, keys }
    }

    /// For what a step writes.
    pub fn of_step(op: &Op, keys: Option<Keys>) -> Result<Self> {
        let content = match op {
            Op::Write(Output { registry: Some((_, schema)), format: Some(format), .. }) => {
                Content::Records(Some(OwnDecoder::new(*format, schema).map_err(Error::Fatal)?))
            }
            Op::Send(_) => Content::Batches,
            _ => Content::Records(None),
        };
        Ok(Self { content, keys })
    }

    /// Whether a message may hold many rows.
    pub fn reads_batches(&self) -> bool {
        matches!(self.content, Content::Batches)
    }

    fn open(&self, bytes: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.keys.as_ref().map(|keys| keys.open(bytes)).transpose()?.flatten())
    }

    /// The rows in a message. One that only moves a watermark has none.
    pub fn rows(&self, message: &Peeked) -> Result<Vec<Value>> {
        let clear = |part: &Bytes| self.open(&part.0).map(|opened| opened.unwrap_or_else(|| part.0.clone()));
        let Some(payload) = message.payload.as_ref().map(clear).transpose()? else {
            let key = message.key.as_ref().map(clear).transpose()?;
            return Ok(vec![json!({"_key": key.as_deref().map(String::from_utf8_lossy), DELETED: true})]);
        };
        if self.keys.is_none() && Keys::default().open(&payload).is_err() {
            return Ok(vec![json!({"sealed": "--reveal shows it"})]);
        }
        match &self.content {
            Content::Records(decoder) => {
                let mut row = record(&decoder.as_ref().and_then(|decoder| decoder.json(&payload)).unwrap_or(payload));
                for value in row.as_object_mut().into_iter().flat_map(|row| row.values_mut()) {
                    let opened = value.as_str().map(|text| self.open(text.as_bytes())).transpose()?.flatten();
                    opened
                        .and_then(|json| serde_json::from_slice(&json).ok())
                        .into_iter()
                        .for_each(|open| *value = open);
                }
                Ok(vec![row])
            }
            Content::Letters => {
                let mut letter = record(&payload);
                self.keys.iter().try_for_each(|keys| letter::open(&mut letter, keys))?;
                // Its ticket means nothing to a person, but whether it has one does.
                if letter.get("sealed").is_none() {
                    letter["redrive"] = letter.get("redrive").is_some().into();
                }
                Ok(vec![letter])
            }
            Content::Batches if message.key.is_some() => {
                Ok(vec![json!({"piece": "of a row that is too large to show"})])
            }
            Content::Batches => batch(&payload),
        }
    }
}

fn batch(message: &[u8]) -> Result<Vec<Value>> {
    let Some(rows) = link::rows_in(message)? else { return Ok(Vec::new()) };
    let is_untyped = matches!(&rows.batch.schema_ref().fields()[..], [only] if only.name() == "_0" && *only.data_type() == DataType::Binary);
    let row = |index: usize| {
        let mut row = match is_untyped {
            true => record(rows.batch.column(0).as_binary::<i32>().value(index)),
            false => record(&row_json(&rows.batch, index)?),
        };
        if rows.tags[index].retract {
            row[DELETED] = true.into();
        }
        Ok(row)
    };
    (0..rows.len()).map(row).collect()
}
