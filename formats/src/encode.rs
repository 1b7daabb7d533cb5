//! Writes rows one at a time: as CSV, as text, or else as JSON.

use std::sync::{Arc, LazyLock};

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{DataType, Field, FieldRef, Float32Type, Float64Type};
use arrow::error::ArrowError;
use arrow::json::writer::{Encoder as JsonEncoder, EncoderFactory, EncoderOptions, NullableEncoder, make_encoder};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use tailrace_api::Format;

use super::csv::quote_into;
use super::json::write::{put_all, put_float};
use crate::Result;

/// Arrow's own JSON, in which NaN and the infinities are null.
static PLAIN: LazyLock<EncoderOptions> = LazyLock::new(|| EncoderOptions::default().with_explicit_nulls(true));
static JSON: LazyLock<EncoderOptions> =
    LazyLock::new(|| PLAIN.clone().with_encoder_factory(Arc::new(Whole { keys: false })));
static KEYS: LazyLock<EncoderOptions> =
    LazyLock::new(|| PLAIN.clone().with_encoder_factory(Arc::new(Whole { keys: true })));

/// Writes what Arrow would lose or refuse. In `keys`, both zeros are the same.
#[derive(Debug)]
struct Whole {
    keys: bool,
}

struct Floats<'a> {
    array: &'a dyn Array,
    usual: NullableEncoder<'a>,
    keys: bool,
}

/// A map whose keys are not text.
struct Entries<'a> {
    ends: &'a [i32],
    keys: NullableEncoder<'a>,
    values: NullableEncoder<'a>,
}

impl EncoderFactory for Whole {
    fn make_default_encoder<'a>(
        &self,
        field: &'a FieldRef,
        array: &'a dyn Array,
        options: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>, ArrowError> {
        let encoder: Box<dyn JsonEncoder + 'a> = match array.as_map_opt() {
            Some(map) if !map.key_type().is_string() => Box::new(Entries {
                ends: map.value_offsets(),
                keys: make_encoder(field, map.keys(), options)?,
                values: make_encoder(field, map.values(), options)?,
            }),
            _ if matches!(array.data_type(), DataType::Float32 | DataType::Float64) => {
                Box::new(Floats { array, usual: make_encoder(field, array, &PLAIN)?, keys: self.keys })
            }
            _ => return Ok(None),
        };
        Ok(Some(NullableEncoder::new(encoder, array.nulls().cloned())))
    }
}

fn float(array: &dyn Array, row: usize) -> Option<f64> {
    let wide = array.as_primitive_opt::<Float64Type>().map(|floats| floats.value(row));
    wide.or_else(|| Some(array.as_primitive_opt::<Float32Type>()?.value(row).into()))
}

impl JsonEncoder for Floats<'_> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        match float(self.array, row) {
            Some(number) if !number.is_finite() => put_float(out, number),
            Some(0.0) if self.keys => out.extend(b"0.0"),
            _ => self.usual.encode(row, out),
        }
    }
}

impl JsonEncoder for Entries<'_> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        let entries = (self.ends[row] as usize..self.ends[row + 1] as usize).map(|entry| {
            let mut key = Vec::new();
            self.keys.encode(entry, &mut key);
            (Some(serde_json::from_slice(&key).unwrap_or_else(|_| String::from_utf8_lossy(&key).into_owned())), entry)
        });
        put_all(out, *b"{}", entries, |out, entry| {
            if self.values.is_null(entry) { out.extend(b"null") } else { self.values.encode(entry, out) }
        });
    }
}

/// One value as JSON.
pub(super) fn value_json(array: &dyn Array, row: usize) -> Result<Vec<u8>, ArrowError> {
    let (field, mut json) = (Arc::new(Field::new("", array.data_type().clone(), true)), Vec::new());
    make_encoder(&field, array, &JSON)?.encode(row, &mut json);
    Ok(json)
}

/// A spreadsheet takes a cell that starts so for a formula, unless an apostrophe stands before it.
pub fn defuse(cell: &mut Vec<u8>) {
    if cell.first().is_some_and(|first| b"=+-@\t\r".contains(first)) {
        cell.insert(0, b'\'');
    }
}

struct Column<'a> {
    array: &'a ArrayRef,
    json: NullableEncoder<'a>,
    /// A nested value has no other text than its JSON.
    text: Option<ArrayFormatter<'a>>,
}

impl<'a> Column<'a> {
    fn new(field: &'a FieldRef, array: &'a ArrayRef, options: &'a EncoderOptions) -> Result<Self> {
        let text = (!array.data_type().is_nested()).then(|| ArrayFormatter::try_new(array, &FormatOptions::new()));
        Ok(Self { array, json: make_encoder(field, array, options)?, text: text.transpose()? })
    }

    fn json(&mut self, row: usize, out: &mut Vec<u8>) {
        if self.json.is_null(row) { out.extend(b"null") } else { self.json.encode(row, out) }
    }

    fn text(&mut self, row: usize, out: &mut Vec<u8>) {
        match &self.text {
            _ if self.array.is_null(row) => {}
            _ if *self.array.data_type() == DataType::Utf8 => {
                out.extend(self.array.as_string::<i32>().value(row).as_bytes())
            }
            Some(text) => {
                out.extend(text.value(row).try_to_string().unwrap_or_else(|error| error.to_string()).as_bytes())
            }
            None => self.json.encode(row, out),
        }
    }
}

pub struct Encoder<'a> {
    format: Format,
    columns: Vec<Column<'a>>,
    /// What comes before each value in JSON.
    labels: Vec<String>,
    cell: Vec<u8>,
    for_people: bool,
}

impl<'a> Encoder<'a> {
    pub fn new(batch: &'a RecordBatch, format: Format) -> Result<Self> {
        Self::with(batch, format, &JSON)
    }

    /// JSON that has null where a float is no number.
    pub(crate) fn finite(batch: &'a RecordBatch) -> Result<Self> {
        Self::with(batch, Format::Json, &PLAIN)
    }

    /// For CSV that may be opened in a spreadsheet.
    pub fn for_people(self) -> Self {
        Self { for_people: true, ..self }
    }

    fn with(batch: &'a RecordBatch, format: Format, options: &'a EncoderOptions) -> Result<Self> {
        let fields = batch.schema_ref().fields();
        let columns = fields.iter().zip(batch.columns()).map(|(field, array)| Column::new(field, array, options));
        let label = |(index, field): (usize, &FieldRef)| {
            format!("{}{}:", if index == 0 { "" } else { "," }, serde_json::Value::from(field.name().as_str()))
        };
        Ok(Self {
            format,
            columns: columns.collect::<Result<_>>()?,
            labels: fields.iter().enumerate().map(label).collect(),
            cell: Vec::new(),
            for_people: false,
        })
    }

    /// Replaces the content of `out`.
    pub fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        out.clear();
        match self.format {
            Format::Text => self.columns[0].text(row, out),
            Format::Json | Format::JsonSchema | Format::Avro | Format::Protobuf | Format::Parquet => {
                out.push(b'{');
                for (label, column) in self.labels.iter().zip(&mut self.columns) {
                    out.extend(label.as_bytes());
                    column.json(row, out);
                }
                out.push(b'}');
            }
            Format::Csv => {
                let alone = self.columns.len() == 1;
                for (index, column) in self.columns.iter_mut().enumerate() {
                    out.extend((index > 0).then_some(b','));
                    // A null is nothing at all, unless that would leave a blank line.
                    if column.array.is_valid(row) || alone {
                        self.cell.clear();
                        column.text(row, &mut self.cell);
                        if self.for_people && !column.array.data_type().is_numeric() {
                            defuse(&mut self.cell);
                        }
                        quote_into(out, &self.cell);
                    }
                }
            }
        }
    }
}

/// Writes message keys: one column as its text, several as a JSON list.
pub struct KeyEncoder<'a>(Vec<Column<'a>>);

impl<'a> KeyEncoder<'a> {
    pub fn new(batch: &'a RecordBatch, key: &[usize]) -> Result<Self> {
        let column = |&column: &usize| Column::new(&batch.schema_ref().fields()[column], batch.column(column), &KEYS);
        key.iter().map(column).collect::<Result<_>>().map(Self)
    }

    pub fn encode<'b>(&mut self, row: usize, out: &'b mut Vec<u8>) -> Option<&'b [u8]> {
        out.clear();
        if let [only] = &mut self.0[..] {
            if float(only.array, row) == Some(0.0) {
                out.extend(b"0.0")
            } else {
                only.text(row, out)
            }
            return only.array.is_valid(row).then_some(out);
        }
        out.push(b'[');
        for (index, column) in self.0.iter_mut().enumerate() {
            out.extend((index > 0).then_some(b','));
            column.json(row, out);
        }
        out.push(b']');
        Some(out)
    }
}

pub fn row_json(batch: &RecordBatch, row: usize) -> Result<Vec<u8>> {
    let mut json = Vec::new();
    Encoder::new(&batch.slice(row, 1), Format::Json)?.encode(0, &mut json);
    Ok(json)
}
