//! `flatten`: untyped records get snake_case names, and nested objects become fields of the top one.

use std::{io::Write, sync::Arc};

use arrow::array::{AsArray, BinaryBuilder, RecordBatch};
use foldhash::{HashMap, HashSet};
use heck::ToSnakeCase;
use jiter::{Jiter, JiterError, Peek};

use super::{Mapped, RowStep};
use crate::plan::DEEPEST_NESTING;
use crate::rows::unnamed;
use crate::{Cause, Result, Tables};

const MOST_NAMES_KEPT: usize = 10_000;

pub struct Flatten;

#[derive(Default)]
struct Flattener {
    /// Most records repeat the names of those before.
    snake_case: HashMap<String, String>,
    /// The names used in the record at hand.
    used: HashSet<String>,
    out: Vec<u8>,
}

enum Fault {
    Json(JiterError),
    TooDeep,
}

impl From<JiterError> for Fault {
    fn from(error: JiterError) -> Self {
        Self::Json(error)
    }
}

impl Flattener {
    fn record(&mut self, record: &[u8]) -> Result<(), Fault> {
        self.used.clear();
        self.out.clear();
        self.out.push(b'{');
        let mut json = Jiter::new(record);
        self.object(&mut json, "", 1)?;
        self.out.push(b'}');
        Ok(json.finish()?)
    }

    fn object(&mut self, json: &mut Jiter, prefix: &str, depth: usize) -> Result<(), Fault> {
        if depth > DEEPEST_NESTING {
            return Err(Fault::TooDeep);
        }
        let mut next = json.next_object()?.map(|key| self.name(prefix, key));
        if next.is_none() && depth > 1 {
            self.field(prefix.into(), b"{}");
        }
        while let Some(name) = next {
            let (peek, start) = (json.peek()?, json.current_index());
            if peek == Peek::Object {
                self.object(json, &name, depth + 1)?;
            } else {
                json.known_skip(peek)?;
                self.field(name, json.slice_to_current(start));
            }
            next = json.next_key()?.map(|key| self.name(prefix, key));
        }
        Ok(())
    }

    fn name(&mut self, prefix: &str, key: &str) -> String {
        if !self.snake_case.contains_key(key) {
            if self.snake_case.len() >= MOST_NAMES_KEPT {
                self.snake_case.clear();
            }
            let name = Some(key.to_snake_case()).filter(|name| !name.is_empty());
            self.snake_case.insert(key.into(), name.unwrap_or_else(|| "unnamed".into()));
        }
        let name = &self.snake_case[key];
        if prefix.is_empty() { name.clone() } else { format!("{prefix}_{name}") }
    }

    /// A name that is taken gets a number, so that no value is lost. Snake case needs no escaping in JSON.
    fn field(&mut self, mut name: String, value: &[u8]) {
        if self.used.contains(&name) {
            // Past a few repeats, counting up from 2 each time would take quadratic time.
            let mut numbered = (2..10).chain(self.used.len()..).map(|number| format!("{name}_{number}"));
            name = numbered.find(|name| !self.used.contains(name)).unwrap_or_default();
        }
        let comma = if self.used.is_empty() { "" } else { "," };
        let _ = write!(self.out, "{comma}\"{name}\":");
        self.out.extend_from_slice(value);
        self.used.insert(name);
    }
}

impl RowStep for Flatten {
    fn map(&self, batch: &RecordBatch, _: &Tables) -> Result<Mapped> {
        let (mut flat, mut from, mut rejected) = (BinaryBuilder::new(), Vec::new(), Vec::new());
        let mut flattener = Flattener::default();
        for (row, record) in batch.column(0).as_binary::<i32>().iter().enumerate() {
            let reason = match record.map(|record| flattener.record(record)) {
                None | Some(Ok(())) => {
                    flat.append_option(record.map(|_| &flattener.out));
                    from.push(row as u32);
                    continue;
                }
                Some(Err(Fault::TooDeep)) => format!("objects nest more than {DEEPEST_NESTING} deep"),
                Some(Err(Fault::Json(error))) => format!("not a JSON object: {error}"),
            };
            rejected.push(Cause::Parse.reject(row, reason));
        }
        Ok(Mapped { batch: unnamed(vec![Arc::new(flat.finish())], from.len())?, from, rejected })
    }
}
