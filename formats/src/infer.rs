//! Finds the columns of a file, and for each the narrowest type that all its values fit. Values are tried with the
//! parsers that will read them. A file that declares its types gets those.

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Field, Fields, TimeUnit};
use heck::ToSnakeCase;
use jiter::{Jiter, JiterResult, Peek};
use tailrace_api::Format;
use tailrace_engine::plan::Decoding;
use tailrace_engine::schema::{Columns, Digits, ORIGIN_COLUMNS, fold, map, map_value, timestamp};
use tailrace_engine::time::{DAY, Units};

use super::names::UNNAMED;
use super::style::Style;
use super::value::{self, Misfit, Spelling, date, number};
use super::{Decoder, FileReader};
use crate::records::Meta;
use crate::{Error, Result};

/// An object with more names than this is a map.
const MOST_FIELDS: usize = 1000;
/// A deeper value is kept as its JSON.
const DEEPEST: usize = 8;

pub struct Inferred {
    pub columns: Columns,
    /// The words that stand for no value.
    pub nulls: Vec<String>,
    /// Why a column is text, where a setting would give it a type.
    pub doubts: Vec<String>,
    pub records: u64,
    pub unreadable: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Simple {
    Boolean,
    Integer,
    Float,
    Date,
    Timestamp,
    Time,
    Text,
}

/// What the values in one place have been so far.
#[derive(Default)]
enum Shape {
    #[default]
    Unknown,
    Simple(Simple),
    List(Box<Place>),
    Object(Vec<(String, Place)>),
    Map(Box<Place>),
    Declared(DataType),
}

#[derive(Default)]
struct Place {
    shape: Shape,
    nulls: Vec<String>,
    doubt: Option<String>,
    /// The most digits that its numbers have before the point and behind it, and whether a DOUBLE would round any.
    digits: (i64, i64),
    is_long: bool,
}

impl Simple {
    /// `numbers` says that text may be one. In JSON a number is written without quotes.
    fn of(text: &str, numbers: bool, how: &Spelling) -> Result<Self, &'static str> {
        let digits = text.trim_start_matches(['-', '+']);
        if number::readings(text).contains(&true) {
            // A code with a leading zero or plus, or too long for a float, would lose digits.
            let is_code = text.starts_with('+') || matches!(digits.as_bytes(), [b'0', b'0'..=b'9', ..]);
            return match number::plain(text, how.marks) {
                _ if !numbers || is_code => Ok(Self::Text),
                Ok(plain) if plain.contains(['.', 'e']) => Ok(Self::Float),
                Ok(_) if number::integer(text, how.marks).is_ok() => Ok(Self::Integer),
                Err(Misfit::Doubt(doubt)) => Err(doubt),
                _ => Ok(Self::Text),
            };
        }
        if numbers && ["true", "false"].iter().any(|word| word.eq_ignore_ascii_case(text)) {
            return Ok(Self::Boolean);
        }
        if !text.contains(|c: char| c.is_ascii_digit()) {
            return Ok(Self::Text);
        }
        match date::timestamp(text, how, None, &mut Units::default()) {
            Ok(time) if time % DAY == 0 && !text.contains(':') => Ok(Self::Date),
            Ok(_) => Ok(Self::Timestamp),
            Err(Misfit::Doubt(doubt)) => Err(doubt),
            Err(Misfit::Type) => Ok(if date::time(text).is_some() { Self::Time } else { Self::Text }),
        }
    }

    fn widen(self, other: Self) -> Self {
        match (self, other) {
            _ if self == other => self,
            (Self::Integer, Self::Float) | (Self::Float, Self::Integer) => Self::Float,
            (Self::Date, Self::Timestamp) | (Self::Timestamp, Self::Date) => Self::Timestamp,
            _ => Self::Text,
        }
    }
}

impl Place {
    fn declared(kind: &DataType) -> Self {
        let shape = match kind {
            DataType::Struct(fields) => Shape::Object(
                fields.iter().map(|field| (field.name().clone(), Self::declared(field.data_type()))).collect(),
            ),
            DataType::List(item) => Shape::List(Box::new(Self::declared(item.data_type()))),
            DataType::Map(entries, _) => {
                Shape::Map(Box::new(map_value(entries).map(Self::declared).unwrap_or_default()))
            }
            DataType::UInt64 => Shape::Declared(DataType::Decimal128(20, 0)),
            DataType::Decimal256(39.., _) | DataType::Interval(_) => Shape::Unknown,
            other => Shape::Declared(other.clone()),
        };
        Self { shape, ..Self::default() }
    }

    /// `plain` is a number as programs write it. One with an exponent was a float to its writer.
    fn measure(&mut self, plain: &str) {
        let Some(digits) = Digits::of(plain) else { return };
        let (whole, fraction) = digits.size();
        self.digits = (self.digits.0.max(whole), self.digits.1.max(fraction));
        self.is_long |= whole + fraction > 15 && !plain.contains(['e', 'E']) && (whole > 18 || !digits.fit_a_double());
    }

    fn see(&mut self, json: &mut Jiter, peek: Peek, cells: bool, how: &Spelling, depth: usize) -> JiterResult<()> {
        if matches!(self.shape, Shape::Unknown) && depth < DEEPEST {
            self.shape = match peek {
                Peek::Array => Shape::List(Box::default()),
                Peek::Object => Shape::Object(Vec::new()),
                _ => Shape::Unknown,
            };
        }
        let found = match (peek, &mut self.shape) {
            (Peek::Null, _) | (_, Shape::Simple(Simple::Text)) => return json.known_skip(peek),
            (Peek::Array, Shape::List(items)) => {
                let mut next = json.known_array()?;
                while let Some(peek) = next {
                    items.see(json, peek, cells, how, depth + 1)?;
                    next = json.array_step()?;
                }
                return Ok(());
            }
            (Peek::Object, Shape::Object(fields)) if fields.len() <= MOST_FIELDS || depth == 0 => {
                let (mut next, mut position) = (json.known_object()?, 0);
                while let Some(name) = next {
                    let is_it = |(known, _): &(String, Place)| known == name;
                    let found = fields.get(position).is_some_and(is_it).then_some(position);
                    let found = found.or_else(|| fields.iter().position(is_it)).unwrap_or_else(|| {
                        fields.push((name.into(), Self::default()));
                        fields.len() - 1
                    });
                    let peek = json.peek()?;
                    fields[found].1.see(json, peek, cells, how, depth + 1)?;
                    (next, position) = (json.next_key()?, position + 1);
                }
                return Ok(());
            }
            (Peek::String, _) => match json.known_str()?.trim() {
                "" => return Ok(()),
                word if value::may_be_null(word) => {
                    self.nulls.extend(Some(word.to_owned()).filter(|word| !self.nulls.contains(word)));
                    return Ok(());
                }
                text => {
                    number::plain(text, how.marks).iter().for_each(|plain| self.measure(plain));
                    Simple::of(text, cells, how).unwrap_or_else(|doubt| {
                        self.doubt = Some(format!("{} {doubt}", super::excerpt(text)));
                        Simple::Text
                    })
                }
            },
            (Peek::True | Peek::False, _) => json.known_skip(peek).map(|()| Simple::Boolean)?,
            _ if peek.is_num() => {
                let number = String::from_utf8_lossy(json.next_number_bytes()?);
                self.measure(&number);
                if number.parse::<i64>().is_ok() { Simple::Integer } else { Simple::Float }
            }
            _ => json.known_skip(peek).map(|()| Simple::Text)?,
        };
        self.shape = Shape::Simple(match self.shape {
            Shape::Unknown => found,
            Shape::Simple(known) => known.widen(found),
            _ => Simple::Text,
        });
        Ok(())
    }

    /// Adds its words for no value and its doubts to the lists.
    fn kind(&self, name: &str, nulls: &mut Vec<String>, doubts: &mut Vec<String>) -> DataType {
        let kind = match &self.shape {
            Shape::Simple(Simple::Boolean) => DataType::Boolean,
            Shape::Simple(Simple::Integer) => DataType::Int64,
            Shape::Simple(Simple::Float) => match self.digits {
                _ if !self.is_long => DataType::Float64,
                (whole, fraction) if whole + fraction <= 38 => DataType::Decimal128(38, fraction as i8),
                _ => DataType::Utf8,
            },
            Shape::Declared(kind) => kind.clone(),
            Shape::Map(values) => map(values.kind(name, nulls, doubts)),
            Shape::Simple(Simple::Date) => DataType::Date32,
            Shape::Simple(Simple::Timestamp) => timestamp(),
            Shape::Simple(Simple::Time) => DataType::Time64(TimeUnit::Microsecond),
            Shape::List(items) => DataType::new_list(items.kind(name, nulls, doubts), true),
            Shape::Object(fields) if !fields.is_empty() => DataType::Struct(columns(fields, nulls, doubts)),
            Shape::Unknown | Shape::Simple(Simple::Text) | Shape::Object(_) => DataType::Utf8,
        };
        nulls.extend(self.nulls.iter().filter(|_| kind != DataType::Utf8).cloned());
        doubts.extend(self.doubt.iter().map(|doubt| format!("{name} is text, because {doubt}")));
        kind
    }
}

/// A name is written in snake case, unless that would no longer tell which field it means.
fn columns(fields: &[(String, Place)], nulls: &mut Vec<String>, doubts: &mut Vec<String>) -> Fields {
    let column = |(name, place): &(String, Place)| {
        let name = &if name.is_empty() { UNNAMED.into() } else { name.clone() };
        let (snake, folded) = (name.to_snake_case(), fold(name));
        let is_clear = !folded.is_empty() && tailrace_engine::schema::fits(&snake, name);
        let is_alone = fields.iter().filter(|(other, _)| fold(other) == folded).count() == 1;
        let name = if is_clear && (is_alone || ORIGIN_COLUMNS.contains(&&**name)) { snake } else { name.clone() };
        Field::new(&name, place.kind(&name, nulls, doubts), true)
    };
    fields.iter().map(column).collect()
}

/// Reads all of a file. `plan` has no columns.
pub fn infer(reader: &mut FileReader, plan: &Decoding, mut watch: impl FnMut(&FileReader)) -> Result<Inferred> {
    let how = Style::read(reader.file.style.as_deref()).spelling(&plan.dialect);
    let (mut decoder, mut top, mut records, mut unreadable) = (Decoder::new(plan), Place::default(), 0, 0);
    if let Some(kind) = reader.declared.clone() {
        top = Place::declared(&kind);
        while reader.read()?.is_some() {
            records += 1;
        }
    }
    while reader.has_more() {
        let batch = reader.batch(usize::MAX, Meta::default)?.finish(0);
        let decoded = decoder.decode(&batch.rows()?, &batch)?;
        for object in decoded.rows.batch.column(0).as_binary::<i32>().iter().flatten() {
            let mut json = Jiter::new(object);
            let _ = json.peek().and_then(|peek| top.see(&mut json, peek, plan.format == Format::Csv, &how, 0));
        }
        (records, unreadable) = (records + batch.len() as u64, unreadable + decoded.rejected.len() as u64);
        watch(reader);
        match &top.shape {
            Shape::Object(fields) if fields.len() > MOST_FIELDS => {
                return Err(Error::Invalid(format!("its records have more than {MOST_FIELDS} different fields")));
            }
            Shape::Unknown if !reader.has_more() && !decoded.rejected.is_empty() => {
                return Err(Error::Invalid(format!("no record can be read: {}", decoded.rejected[0].reason)));
            }
            _ => {}
        }
    }
    let (mut nulls, mut doubts) = (Vec::new(), Vec::new());
    let fields = match &top.shape {
        Shape::Object(fields) if !fields.is_empty() => columns(fields, &mut nulls, &mut doubts),
        _ => return Err(Error::Invalid("it has no record with a field".into())),
    };
    nulls.sort();
    nulls.dedup();
    let columns = Columns::new(fields.iter().map(|field| (field.name().clone(), field.data_type().clone())))?;
    Ok(Inferred { columns, nulls, doubts, records, unreadable })
}
