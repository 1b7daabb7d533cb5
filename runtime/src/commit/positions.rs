//! How far each segment has come, in a compacted topic. A group's own offsets expire while it sleeps, so they only
//! fence former owners and show the lag.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tailrace_log::{Message, read_all};

use super::transaction::Out;
use crate::context::Context;
use crate::{Error, Result};

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    version: u32,
    value: T,
}

/// A view of the entries whose keys start with one prefix.
///
/// A position is any small value that must change together with the rows: an offset, a file that is done, the count of a
/// changelog. It is written in their transaction, and all are read when a partition is taken over.
pub struct Positions {
    topic: String,
    prefix: String,
    entries: BTreeMap<String, Vec<u8>>,
}

impl Positions {
    /// Whoever has written them before must be fenced by now.
    pub fn load(cx: &Context, topic: &str, prefix: String) -> Result<Self> {
        let mut entries = BTreeMap::new();
        read_all(&cx.stop, &mut *cx.log.scan_surely(topic, &[0])?, |records| {
            for record in 0..records.len() {
                let Some(name) = records.key(record).and_then(|key| key.strip_prefix(prefix.as_bytes())) else {
                    continue;
                };
                let name = String::from_utf8_lossy(name).into_owned();
                match records.payload(record) {
                    Some(value) => entries.insert(name, value.to_vec()),
                    None => entries.remove(&name),
                };
            }
            Ok(())
        })?;
        Ok(Self { topic: topic.into(), prefix, entries })
    }

    pub fn under(&self, prefix: &str) -> Self {
        let entries =
            self.entries.iter().filter_map(|(name, value)| Some((name.strip_prefix(prefix)?.into(), value.clone())));
        Self { topic: self.topic.clone(), prefix: format!("{}{prefix}", self.prefix), entries: entries.collect() }
    }

    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let Some(bytes) = self.entries.get(name) else { return Ok(None) };
        let unreadable = |fault: String| Error::Fatal(format!("the position {name:?} in {} {fault}", self.topic));
        let damaged = |error: serde_json::Error| unreadable(format!("is damaged: {error}"));
        match serde_json::from_slice::<Stored<serde_json::Value>>(bytes).map_err(damaged)? {
            Stored { version: VERSION, value } => serde_json::from_value(value).map(Some).map_err(damaged),
            Stored { version, .. } => {
                Err(unreadable(format!("has version {version}, and this release reads {VERSION}")))
            }
        }
    }

    pub fn names(&self, prefix: &str) -> Vec<String> {
        self.entries.keys().filter(|name| name.starts_with(prefix)).cloned().collect()
    }

    /// Writes the entry, unless it is the same already.
    pub fn set(&mut self, out: &mut dyn Out, name: &str, value: &impl Serialize) -> Result<()> {
        let bytes =
            serde_json::to_vec(&Stored { version: VERSION, value }).map_err(|error| Error::Fatal(error.to_string()))?;
        if self.entries.get(name) != Some(&bytes) {
            self.write(out, name, Some(&bytes))?;
            self.entries.insert(name.into(), bytes);
        }
        Ok(())
    }

    pub fn remove(&mut self, out: &mut dyn Out, name: &str) -> Result<()> {
        self.entries.remove(name);
        self.write(out, name, None)
    }

    fn write(&self, out: &mut dyn Out, name: &str, payload: Option<&[u8]>) -> Result<()> {
        let key = format!("{}{name}", self.prefix);
        out.send(&Message { topic: &self.topic, partition: Some(0), key: Some(key.as_bytes()), payload, origin: None })
    }
}
