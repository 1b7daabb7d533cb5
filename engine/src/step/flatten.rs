//! `flatten`: untyped records get snake_case names, and nested objects become fields of the top one.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{AsArray, BinaryBuilder, RecordBatch};
use foldhash::{HashMap, HashSet};
use heck::ToSnakeCase;
use jiter::{Jiter, JiterError, Peek};

use super::RowStep;
use crate::limits::DEEPEST_NESTING;
use crate::rows::unnamed;
use crate::sql::Mapped;
use crate::{Cause, Result, Tables};

const MOST_NAMES_KEPT: usize = 10_000;

pub struct Flatten;

#[derive(Default)]
struct Flattener {
    /// Most records repeat the names of those before.
    snake_case: HashMap<String, String>,
    /// Of the record at hand: each value's new name, and where it stands.
    fields: Vec<Field>,
    /// Where the keys stand that lead to the value at hand.
    path: Vec<Range<usize>>,
    out: Vec<u8>,
}

struct Field {
    name: String,
    path: Vec<Range<usize>>,
    value: Range<usize>,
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
        (self.fields, self.path) = Default::default();
        let mut json = Jiter::new(record);
        self.object(&mut json, "")?;
        json.finish()?;
        self.tell_apart(record);
        self.out.clear();
        self.out.push(b'{');
        // Snake case needs no escaping in JSON.
        for (index, Field { name, value, .. }) in self.fields.iter().enumerate() {
            let _ = write!(self.out, "{}\"{name}\":", if index == 0 { "" } else { "," });
            self.out.extend_from_slice(&record[value.clone()]);
        }
        self.out.push(b'}');
        Ok(())
    }

    fn object(&mut self, json: &mut Jiter, prefix: &str) -> Result<(), Fault> {
        if self.path.len() >= DEEPEST_NESTING {
            return Err(Fault::TooDeep);
        }
        let mut key = json.current_index();
        let mut next = json.next_object()?.map(|key| self.name(prefix, key));
        if next.is_none() && !self.path.is_empty() {
            self.fields.push(Field { name: prefix.into(), path: self.path.clone(), value: key..json.current_index() });
        }
        while let Some(name) = next {
            let (peek, start) = (json.peek()?, json.current_index());
            self.path.push(key..start);
            if peek == Peek::Object {
                self.object(json, &name)?;
            } else {
                json.known_skip(peek)?;
                self.fields.push(Field { name, path: self.path.clone(), value: start..json.current_index() });
            }
            self.path.pop();
            key = json.current_index();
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

    /// Fields with one name are numbered in the order of their own names, so each record numbers them alike. One that
    /// had the name already keeps it.
    fn tell_apart(&mut self, record: &[u8]) {
        let mut used: HashSet<String> = self.fields.iter().map(|field| field.name.clone()).collect();
        if used.len() == self.fields.len() {
            return;
        }
        let key = |place: &Range<usize>| {
            let text = &record[place.clone()];
            let quoted = memchr::memchr(b'"', text).unwrap_or(0)..memchr::memrchr(b'"', text).unwrap_or(0);
            &text[quoted]
        };
        let mut sorted: Vec<&mut Field> = self.fields.iter_mut().collect();
        sorted.sort_by_cached_key(|field| {
            let keys: Vec<&[u8]> = field.path.iter().map(key).collect();
            (field.name.clone(), !matches!(keys[..], [[_, only @ ..]] if only == field.name.as_bytes()), keys)
        });
        for alike in sorted.chunk_by_mut(|one, other| one.name == other.name) {
            let name = alike[0].name.clone();
            let free = (2..).map(|number| format!("{name}_{number}")).filter(|name| used.insert(name.clone()));
            alike[1..].iter_mut().zip(free).for_each(|(field, name)| field.name = name);
        }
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
