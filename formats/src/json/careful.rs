//! Reads any JSON into columns, and says exactly what is wrong with the rest.

use arrow::datatypes::DataType;
use jiter::{Jiter, JiterError, Peek};
use tailrace_engine::DEEPEST_NESTING;

use crate::builder::{Builder, Record, Values};
use crate::excerpt::excerpt;
use crate::value::{Marks, Spelling};

pub(super) enum Fault {
    Syntax(JiterError),
    /// The way to the value, innermost name first, and what is wrong with it.
    Value(Vec<String>, String),
}

impl From<JiterError> for Fault {
    fn from(error: JiterError) -> Self {
        Self::Syntax(error)
    }
}

impl From<String> for Fault {
    fn from(message: String) -> Self {
        Self::Value(Vec::new(), message)
    }
}

impl From<Fault> for String {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Syntax(error) => format!("not valid JSON: {error}"),
            Fault::Value(path, message) if path.is_empty() => message,
            Fault::Value(mut path, message) => {
                path.reverse();
                format!("column {:?}: {message}", path.join("."))
            }
        }
    }
}

fn whole(bytes: &[u8], read: impl FnOnce(&mut Jiter, Peek) -> Result<(), Fault>) -> Result<(), String> {
    if is_too_deep(bytes) {
        return Err(format!("the JSON nests more than {DEEPEST_NESTING} deep"));
    }
    if bytes.first() == Some(&0) {
        return Err("not JSON; if it is from a schema registry, set format to avro, protobuf or json-schema".into());
    }
    let mut json = Jiter::new(bytes);
    let result = json.peek().map_err(Fault::from).and_then(|peek| read(&mut json, peek));
    Ok(result.and_then(|()| Ok(json.finish()?))?)
}

/// Only a record with that many brackets can be, and counting them is quick.
pub(super) fn is_too_deep(bytes: &[u8]) -> bool {
    bytes.len() > 2 * DEEPEST_NESTING
        && memchr::memchr2_iter(b'{', b'[', bytes).nth(DEEPEST_NESTING).is_some()
        && depth(bytes) > DEEPEST_NESTING
}

fn depth(bytes: &[u8]) -> usize {
    let (mut depth, mut deepest, mut quoted, mut escaped) = (0usize, 0, false, false);
    for &byte in bytes {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => quoted = !quoted,
            b'{' | b'[' if !quoted => depth += 1,
            b'}' | b']' if !quoted => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}

fn expect_object(peek: Peek, bytes: &[u8]) -> Result<(), Fault> {
    match peek {
        Peek::Object => Ok(()),
        _ => Err(format!("expected a JSON object, found {}", excerpt(&String::from_utf8_lossy(bytes))).into()),
    }
}

/// Checks that a record is one JSON object.
pub fn check(bytes: &[u8]) -> Result<(), String> {
    str::from_utf8(bytes).map_err(|error| format!("not UTF-8: {error}"))?;
    whole(bytes, |json, peek| expect_object(peek, bytes).and_then(|()| Ok(json.known_skip(peek)?)))
}

pub(super) fn careful_row(record: &mut Record, row: usize, bytes: &[u8], how: &Spelling) -> Result<(), String> {
    whole(bytes, |json, peek| expect_object(peek, bytes).and_then(|()| object(record, row, json, how)))
}

/// Fills some columns from a JSON list, in order.
pub fn list(record: &mut Record, columns: &[usize], bytes: &[u8], how: &Spelling) -> Result<(), String> {
    whole(bytes, |json, _| {
        let mut next = json.next_array()?;
        for &column in columns {
            let peek = next.ok_or_else(|| format!("expected a list of {} values", columns.len()))?;
            value(&mut record.columns[column], json, peek, how)?;
            next = json.array_step()?;
        }
        Ok(())
    })
}

/// Adds one value.
pub fn single(builder: &mut Builder, bytes: &[u8], how: &Spelling) -> Result<(), String> {
    whole(bytes, |json, peek| value(builder, json, peek, how))
}

fn object(record: &mut Record, row: usize, json: &mut Jiter, how: &Spelling) -> Result<(), Fault> {
    // A field that fits its column only loosely may yet be outranked, and then its fault does not count.
    let mut doubts: Vec<(usize, Fault)> = Vec::new();
    let (mut next, mut nulls) = (json.known_object()?.map(|name| record.names.find(name)), Vec::new());
    while let Some(found) = next {
        let peek = json.peek()?;
        record.has_stray |= found.is_none();
        record.has_match |= found.is_some();
        nulls.extend(found.filter(|(_, rank)| *rank == 0 && peek == Peek::Null));
        match found.filter(|_| peek != Peek::Null) {
            Some((column, rank)) if record.columns[column].len() == row || rank < record.ranks[column] => {
                let builder = &mut record.columns[column];
                if builder.len() > row {
                    builder.resize(row);
                    doubts.retain(|(other, _)| *other != column);
                }
                record.ranks[column] = rank;
                let before = (rank > 0).then(|| json.clone());
                match (value(builder, json, peek, how), before) {
                    (Ok(()), _) => {}
                    (Err(fault @ Fault::Value(..)), Some(before)) => {
                        doubts.push((column, fault));
                        builder.resize(row);
                        builder.null();
                        *json = before;
                        json.known_skip(peek)?;
                    }
                    (Err(fault), _) => return Err(inside(record, column, fault)),
                }
            }
            Some((column, rank)) if rank == record.ranks[column] => {
                doubts.push((column, String::from("two fields have its name").into()));
                json.known_skip(peek)?;
            }
            _ => json.known_skip(peek)?,
        }
        next = json.next_key()?.map(|name| record.names.find(name));
    }
    // A column's own field says that it is null. An alias may still fill it, but no field that is only spelt alike.
    for (column, _) in nulls.into_iter().filter(|(column, _)| record.ranks[*column] == 1) {
        record.columns[column].resize(row);
        doubts.retain(|(other, _)| *other != column);
    }
    doubts.into_iter().next().map_or(Ok(()), |(column, fault)| Err(inside(record, column, fault)))
}

fn inside(record: &Record, column: usize, mut fault: Fault) -> Fault {
    if let Fault::Value(path, _) = &mut fault {
        path.push(record.fields[column].name().clone());
    }
    fault
}

pub(super) fn value(builder: &mut Builder, json: &mut Jiter, peek: Peek, how: &Spelling) -> Result<(), Fault> {
    let row = builder.len();
    match (peek, &mut builder.values, &builder.kind) {
        (Peek::Null, ..) => return Ok(json.known_null().map(|()| builder.null())?),
        (Peek::String, ..) => return Ok(text(builder, json.known_str()?, how)?),
        (Peek::Object, Values::Struct(record), _) => {
            object(record, row, json, how)?;
            record.resize(row + 1);
        }
        (Peek::Array, Values::List { ends, items }, DataType::List(_)) => {
            let mut next = json.known_array()?;
            while let Some(peek) = next {
                value(items, json, peek, how)?;
                next = json.array_step()?;
            }
            ends.push(items.len() as i32);
        }
        (Peek::Object, Values::List { ends, items }, DataType::Map(..)) => {
            entries(items, json, how)?;
            ends.push(items.len() as i32);
        }
        (_, Values::Floats(numbers), DataType::Float64) if peek.is_num() => {
            let number = Some(json.known_float(peek)?).filter(|number| number.is_finite());
            numbers.push(number.ok_or_else(|| String::from("the number is too large"))?);
        }
        // Anything else is read from its text. So a text column takes an object as it is written.
        _ => {
            let start = json.current_index();
            json.known_skip(peek)?;
            let text = str::from_utf8(json.slice_to_current(start)).map_err(|error| format!("not UTF-8: {error}"))?;
            return Ok(if builder.kind.is_nested() {
                Err(builder.misfit(&excerpt(text)))
            } else {
                builder.text(text, &Spelling { marks: Marks::Point, nulls: Vec::new(), ..*how })
            }?);
        }
    }
    builder.valid.push(true);
    Ok(())
}

fn entries(items: &mut Builder, json: &mut Jiter, how: &Spelling) -> Result<(), Fault> {
    let Values::Struct(entry) = &mut items.values else { return Ok(()) };
    let mut next = json.known_object()?.map(|key| entry.columns[0].text(key, how));
    while next.transpose()?.is_some() {
        let peek = json.peek()?;
        value(&mut entry.columns[1], json, peek, how)?;
        items.valid.push(true);
        next = json.next_key()?.map(|key| entry.columns[0].text(key, how));
    }
    Ok(())
}

/// As [`Builder::text`], and also for a list, map or struct that is written as JSON within the text.
pub fn text(builder: &mut Builder, text: &str, how: &Spelling) -> Result<(), String> {
    let nested = builder.kind.is_nested().then(|| text.trim());
    match nested.filter(|json| json.starts_with(['[', '{']) && how.nulls.iter().all(|word| word != json)) {
        Some(json) => single(builder, json.as_bytes(), how),
        None => builder.text(text, how),
    }
}
