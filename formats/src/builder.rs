//! Builds one column from text or JSON. Unlike Arrow's builders it can take back the values of a record that fails
//! halfway, so a bad record costs its neighbours nothing.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, AsArray, BinaryArray, BooleanArray, Decimal128Array, Float64Array, Int64Array, ListArray, MapArray,
    StructArray,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Fields};
use arrow::error::ArrowError;
use tailrace_api::Epoch;
use tailrace_engine::schema::type_name;
use tailrace_engine::time::Units;

use super::excerpt;
use super::names::Names;
use super::value::{self, Misfit, Spelling, date, number};
use crate::names::Match;

pub enum Values {
    /// Also booleans, dates and times.
    Integers(Vec<i64>),
    Floats(Vec<f64>),
    Decimals(Vec<i128>),
    Bytes {
        ends: Vec<i32>,
        bytes: Vec<u8>,
    },
    /// A map is a list of structs.
    List {
        ends: Vec<i32>,
        items: Box<Builder>,
    },
    Struct(Record),
}

pub struct Builder {
    pub kind: DataType,
    pub epoch: Option<Epoch>,
    units: Units,
    pub valid: Vec<bool>,
    pub values: Values,
}

/// The builders of a struct's fields or a row's columns.
pub struct Record {
    pub fields: Fields,
    pub columns: Vec<Builder>,
    pub names: Names,
    /// While a JSON object is read: how well the field fitted that has filled each column.
    pub ranks: Vec<u16>,
    /// Whether a field has come that fills no column.
    pub has_stray: bool,
    /// And one that has a column.
    pub has_match: bool,
    /// What stood before each value in the last JSON object.
    pub labels: Vec<Label>,
}

impl Record {
    /// Fields fill only the columns that are `in_data`.
    pub fn new(fields: &Fields, in_data: impl Fn(usize) -> bool, aliases: &BTreeMap<String, Vec<String>>) -> Self {
        let named = fields.iter().map(|field| field.name().as_str()).enumerate().filter(|(column, _)| in_data(*column));
        Self {
            fields: fields.clone(),
            columns: fields.iter().map(|field| Builder::new(field.data_type())).collect(),
            names: Names::new(named, aliases),
            ranks: vec![0; fields.len()],
            has_stray: false,
            has_match: false,
            labels: Vec::new(),
        }
    }

    /// Makes every column `rows` long, with nulls or by taking values back.
    pub fn resize(&mut self, rows: usize) {
        self.columns.iter_mut().for_each(|column| column.resize(rows));
    }

    pub fn finish(&mut self) -> Result<Vec<ArrayRef>, ArrowError> {
        self.columns.iter_mut().map(Builder::finish).collect()
    }
}

impl Builder {
    fn new(kind: &DataType) -> Self {
        let values = match kind {
            DataType::Float32 | DataType::Float64 => Values::Floats(Vec::new()),
            DataType::Decimal128(..) => Values::Decimals(Vec::new()),
            DataType::Utf8 | DataType::Binary => Values::Bytes { ends: vec![0], bytes: Vec::new() },
            DataType::List(item) | DataType::Map(item, _) => {
                Values::List { ends: vec![0], items: Box::new(Self::new(item.data_type())) }
            }
            DataType::Struct(fields) => Values::Struct(Record::new(fields, |_| true, &BTreeMap::new())),
            _ => Values::Integers(Vec::new()),
        };
        Self { kind: kind.clone(), epoch: None, units: Units::default(), valid: Vec::new(), values }
    }

    pub fn len(&self) -> usize {
        self.valid.len()
    }

    pub fn resize(&mut self, rows: usize) {
        self.valid.resize(rows, false);
        let end_of = |ends: &mut Vec<i32>| {
            ends.resize(rows + 1, ends.last().copied().unwrap_or(0));
            ends[rows] as usize
        };
        match &mut self.values {
            Values::Integers(numbers) => numbers.resize(rows, 0),
            Values::Floats(numbers) => numbers.resize(rows, 0.0),
            Values::Decimals(numbers) => numbers.resize(rows, 0),
            Values::Bytes { ends, bytes } => bytes.truncate(end_of(ends)),
            Values::List { ends, items } => items.resize(end_of(ends)),
            Values::Struct(record) => record.resize(rows),
        }
    }

    /// Another file may count its times in another unit.
    pub fn forget_units(&mut self) {
        self.units = Units::default();
        match &mut self.values {
            Values::List { items, .. } => items.forget_units(),
            Values::Struct(record) => record.columns.iter_mut().for_each(Self::forget_units),
            _ => {}
        }
    }

    pub fn null(&mut self) {
        self.resize(self.len() + 1);
    }

    pub fn misfit(&self, what: &str) -> String {
        format!("{what} is not {}", type_name(&self.kind))
    }

    /// Adds a value that is written as text. Where that is blank, only a text column keeps it; any other gets a null.
    pub fn text(&mut self, original: &str, how: &Spelling) -> Result<(), String> {
        if let (Values::Bytes { ends, bytes }, DataType::Utf8) = (&mut self.values, &self.kind) {
            bytes.extend_from_slice(original.as_bytes());
            ends.push(bytes.len() as i32);
            self.valid.push(true);
            return Ok(());
        }
        let text = original.trim();
        if (text.is_empty() && self.kind != DataType::Binary) || how.nulls.iter().any(|word| word == text) {
            self.null();
            return Ok(());
        }
        let added = match (&mut self.values, &self.kind) {
            (Values::Integers(numbers), kind) => {
                integer(text, kind, how, (self.epoch.or(how.epoch), &mut self.units)).map(|number| numbers.push(number))
            }
            (Values::Floats(numbers), kind) => match number::float(text, how.marks) {
                Ok(number) if *kind == DataType::Float32 && number.is_finite() && (number as f32).is_infinite() => {
                    Err(Misfit::Type)
                }
                number => number.map(|number| numbers.push(number)),
            },
            (Values::Decimals(numbers), &DataType::Decimal128(digits, scale)) => {
                number::decimal(text, how.marks, digits, scale).map(|number| numbers.push(number))
            }
            (Values::Bytes { ends, bytes }, _) => {
                hex::decode(text.trim_start_matches("\\x")).or(Err(Misfit::Type)).map(|decoded| {
                    bytes.extend(decoded);
                    ends.push(bytes.len() as i32);
                })
            }
            _ => return Err(self.misfit(&excerpt(text))),
        };
        added.map(|()| self.valid.push(true)).map_err(|misfit| match misfit {
            Misfit::Doubt(doubt) => format!("{} {doubt}", excerpt(original)),
            _ if value::may_be_null(text) => {
                self.misfit(&excerpt(original)) + "; if it means no value, list it in nulls"
            }
            _ => self.misfit(&excerpt(original)),
        })
    }

    fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        /// The next batch is likely to be as long.
        fn take<T>(values: &mut Vec<T>) -> Vec<T> {
            std::mem::replace(values, Vec::with_capacity(values.len() + values.len() / 16))
        }
        let valid = take(&mut self.valid);
        let nulls = valid.contains(&false).then(|| NullBuffer::from(valid));
        let offsets = |ends: &mut Vec<i32>| {
            let taken = take(ends);
            ends.push(0);
            OffsetBuffer::new(taken.into())
        };
        let array: ArrayRef = match (&mut self.values, &self.kind) {
            (Values::Integers(numbers), DataType::Boolean) => {
                Arc::new(BooleanArray::new(take(numbers).into_iter().map(|number| number != 0).collect(), nulls))
            }
            (Values::Integers(numbers), _) => Arc::new(Int64Array::new(take(numbers).into(), nulls)),
            (Values::Floats(numbers), _) => Arc::new(Float64Array::new(take(numbers).into(), nulls)),
            (Values::Decimals(numbers), kind) => {
                Arc::new(Decimal128Array::new(take(numbers).into(), nulls).with_data_type(kind.clone()))
            }
            (Values::Bytes { ends, bytes }, _) => {
                Arc::new(BinaryArray::try_new(offsets(ends), take(bytes).into(), nulls)?)
            }
            (Values::List { ends, items }, DataType::Map(entry, _)) => Arc::new(MapArray::try_new(
                entry.clone(),
                offsets(ends),
                items.finish()?.as_struct().clone(),
                nulls,
                false,
            )?),
            (Values::List { ends, items }, _) => {
                let item = Arc::new(arrow::datatypes::Field::new_list_field(items.kind.clone(), true));
                Arc::new(ListArray::try_new(item, offsets(ends), items.finish()?, nulls)?)
            }
            (Values::Struct(record), _) => {
                Arc::new(StructArray::try_new(record.fields.clone(), record.finish()?, nulls)?)
            }
        };
        cast(&array, &self.kind)
    }
}

/// Also a boolean, date or time.
pub fn integer(
    text: &str,
    kind: &DataType,
    how: &Spelling,
    (epoch, units): (Option<Epoch>, &mut Units),
) -> Result<i64, Misfit> {
    let within = |bits: u32| {
        let number = number::integer(text, how.marks)?;
        if (-(1 << (bits - 1))..1 << (bits - 1)).contains(&number) { Ok(number) } else { Err(Misfit::Type) }
    };
    match kind {
        DataType::Int64 => number::integer(text, how.marks),
        DataType::Int32 => within(32),
        DataType::Int16 => within(16),
        DataType::Int8 => within(8),
        DataType::Boolean => value::boolean(text).map(i64::from).ok_or(Misfit::Type),
        DataType::Date32 => date::date(text, how, epoch),
        DataType::Time64(_) => date::time(text).ok_or(Misfit::Type),
        _ => date::timestamp(text, how, epoch, units),
    }
}

/// All from the end of one value to the start of the next, such as `, "name": `, and the column that it fills.
pub struct Label {
    pub text: Vec<u8>,
    pub column: Option<Match>,
}
