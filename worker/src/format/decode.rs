//! Turns records into typed rows, or, without a schema, into untyped JSON objects.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BinaryBuilder};
use arrow::datatypes::Fields;
use tailrace_api::{Format, did_you_mean};
use tailrace_engine::plan::{Decoding, LARGEST_RECORD};
use tailrace_engine::{Cause, Outcome, Rows, Tag, time};

use super::builder::Record;
use super::{Splitter, csv, excerpt, json};
use crate::Result;
use crate::log::Records;

const BOM: &[u8] = b"\xef\xbb\xbf";
pub const UNKNOWN_FIELD: &str = "a field fits no column";

/// What the cells under one CSV header are for.
struct Layout {
    header: Option<Vec<u8>>,
    delimiter: u8,
    /// For each cell, the column that it fills.
    columns: Vec<Option<usize>>,
    /// For each cell, its name as a JSON string.
    names: Vec<String>,
}

pub struct Decoder {
    plan: Decoding,
    record: Record,
    untyped: BinaryBuilder,
    layout: Option<Layout>,
    tags: Vec<Tag>,
    exact: bool,
}

/// The record that is being decoded.
#[derive(Clone, Copy)]
struct Origin<'a> {
    records: &'a Records,
    tag: Tag,
}

impl Decoder {
    pub fn new(plan: &Decoding) -> Self {
        let fields = plan.columns.as_ref().map_or_else(Fields::empty, |columns| columns.schema().fields().clone());
        let mut record = Record::new(&fields, |column| !plan.origins.contains(&column), &plan.aliases);
        if let Some((column, unit)) = plan.unit {
            record.columns[column].unit = Some(unit);
        }
        Self { plan: plan.clone(), record, untyped: BinaryBuilder::new(), layout: None, tags: Vec::new(), exact: false }
    }

    /// For a table, which must lose nothing: a record may have any size, and each of its fields must fill a column.
    pub fn exact(self) -> Self {
        Self { exact: true, ..self }
    }

    /// Says why no record under this header could be read.
    pub fn check_header(&mut self, header: &[u8]) -> Result<(), String> {
        self.layout(Some(header)).map(drop)
    }

    /// `rows` are untyped, and came from `records`.
    pub fn decode(&mut self, rows: &Rows, records: &Records) -> Result<Outcome> {
        let mut rejected = Vec::new();
        for (row, (payload, &tag)) in rows.batch.column(0).as_binary::<i32>().iter().zip(&rows.tags).enumerate() {
            let before = self.tags.len();
            if let Err(reason) = self.message(payload, Origin { records, tag }) {
                self.tags.truncate(before);
                self.record.resize(before);
                rejected.push(Cause::Parse.reject(row, reason));
            }
        }
        let tags = std::mem::take(&mut self.tags);
        let rows = match &self.plan.columns {
            Some(columns) => Rows::new(columns.schema(), self.record.finish()?, tags)?,
            None => Rows::unnamed(vec![Arc::new(self.untyped.finish()) as ArrayRef], tags)?,
        };
        Ok(Outcome { rows, rejected })
    }

    /// A message is taken whole or not at all.
    fn message(&mut self, payload: Option<&[u8]>, origin: Origin) -> Result<(), String> {
        let Some(payload) = payload else { return self.tombstone(origin) };
        if payload.len() > LARGEST_RECORD && !self.exact {
            return Err("the record is larger than 1 MiB".into());
        }
        let payload = payload.strip_prefix(BOM).unwrap_or(payload);
        match self.plan.format {
            Format::Csv => return self.csv(payload, origin),
            Format::Json if self.plan.columns.is_none() => {
                json::check(payload).map(|()| self.untyped.append_value(payload))?
            }
            Format::Json => {
                self.record.has_stray = false;
                json::row(&mut self.record, self.tags.len(), payload)?;
                if self.exact && self.record.has_stray {
                    return Err(UNKNOWN_FIELD.into());
                }
            }
            Format::Text => {
                let line = str::from_utf8(payload).map_err(|error| format!("not UTF-8: {error}"))?;
                let column = self.data_columns().next().unwrap_or(0);
                self.fill(column, line.strip_suffix('\n').map_or(line, |line| line.trim_end_matches('\r')))?;
            }
        }
        self.complete(origin)
    }

    fn data_columns(&self) -> impl Iterator<Item = usize> + use<'_> {
        (0..self.record.columns.len()).filter(|column| !self.plan.origins.contains(column))
    }

    fn fill(&mut self, column: usize, text: &str) -> Result<(), String> {
        let Record { columns, fields, .. } = &mut self.record;
        columns[column].text(text).map_err(|fault| format!("column {:?}: {fault}", fields[column].name()))
    }

    /// Adds the origin columns and the nulls of missing fields.
    fn complete(&mut self, Origin { records, tag }: Origin) -> Result<(), String> {
        let row = self.tags.len();
        for index in 0..self.plan.origins.len() {
            let (column, record) = (self.plan.origins[index], tag.record.map(|record| record as usize));
            let text = record.and_then(|record| match self.record.fields[column].name().as_str() {
                "_file" => Some(records.meta[record].file.as_ref()?.name.clone()),
                "_key" => Some(String::from_utf8_lossy(records.key(record)?).into()),
                "_partition" => Some(records.partition.to_string()),
                "_offset" => Some(records.meta[record].offset.to_string()),
                _ if self.record.columns[column].kind.is_numeric() => Some(records.meta[record].timestamp.to_string()),
                _ => Some(time::show(records.meta[record].timestamp.saturating_mul(1000))),
            });
            if let Some(text) = text.filter(|_| self.record.columns[column].len() == row) {
                self.fill(column, &text)?;
            }
        }
        for (column, builder) in self.record.columns.iter_mut().enumerate() {
            if builder.len() == row {
                builder.null();
            }
            if !builder.valid[row]
                && !tag.retract
                && self.plan.columns.as_ref().is_some_and(|all| all.is_required(column))
            {
                return Err(format!("column {:?} is NOT NULL and has no value", self.record.fields[column].name()));
            }
        }
        self.tags.push(tag);
        Ok(())
    }

    /// A key of one column is its text, and one of several a JSON list.
    fn tombstone(&mut self, origin: Origin) -> Result<(), String> {
        let key = origin.tag.record.and_then(|record| origin.records.key(record as usize));
        match (&self.plan.key[..], key) {
            ([], _) => return Err("the message has no value; set source.key if it is meant to delete a row".into()),
            (&[column], Some(key)) => self.fill(column, &String::from_utf8_lossy(key))?,
            ([_], None) => {}
            (columns, key) => json::list(&mut self.record, columns, key.unwrap_or_default())
                .map_err(|fault| format!("its key: {fault}"))?,
        }
        self.complete(Origin { tag: origin.tag.retracting(true), ..origin })
    }

    fn csv(&mut self, payload: &[u8], origin: Origin) -> Result<(), String> {
        let file = origin.tag.record.and_then(|record| origin.records.meta[record as usize].file.as_ref());
        // A file is cut into records already. A message may hold several, under a header of its own.
        if file.is_some() || !(self.plan.header || payload.contains(&b'\n')) {
            return self.csv_records(file.and_then(|file| file.header.as_deref()), &[payload], origin);
        }
        let mut splitter = Splitter::of_message(payload, self.plan.header).map_err(|error| error.to_string())?;
        let mut lines = Vec::new();
        while let Some((_, line)) = splitter.next().map_err(|error| error.to_string())? {
            lines.push(line.to_vec());
        }
        if lines.is_empty() {
            return Err(if self.plan.header {
                "the message has only a header; is `header: true` right?"
            } else {
                "the message is blank"
            }
            .into());
        }
        self.csv_records(splitter.header.as_deref(), &lines, origin)
    }

    fn csv_records(&mut self, header: Option<&[u8]>, lines: &[impl AsRef<[u8]>], origin: Origin) -> Result<(), String> {
        let layout = match self.layout.take().filter(|layout| layout.header.as_deref() == header) {
            Some(layout) => layout,
            None => self.layout(header)?,
        };
        let mut objects = Vec::new();
        let result = lines.iter().try_for_each(|line| {
            let cells = csv::cells(line.as_ref(), layout.delimiter)?;
            let (found, wanted) = (cells.len(), layout.columns.len());
            if found != wanted && (header.is_some() || self.plan.columns.is_some()) {
                return Err(format!(
                    "{found} cells, where the {} has {wanted}",
                    if header.is_some() { "header" } else { "schema" }
                ));
            }
            if self.plan.columns.is_none() {
                objects.push(object(&layout.names, &cells));
                return Ok(());
            }
            for (cell, column) in cells.iter().zip(&layout.columns).filter(|(cell, _)| !cell.is_empty()) {
                column.map_or(Ok(()), |column| self.fill(column, cell))?;
            }
            self.complete(origin)
        });
        self.layout = Some(layout);
        result?;
        for object in objects {
            self.untyped.append_value(object);
            self.tags.push(origin.tag);
        }
        Ok(())
    }

    fn layout(&mut self, header: Option<&[u8]>) -> Result<Layout, String> {
        let Some(header) = header else {
            return Ok(Layout {
                header: None,
                delimiter: b',',
                columns: self.data_columns().map(Some).collect(),
                names: Vec::new(),
            });
        };
        let delimiter = csv::delimiter(header);
        let cells = csv::cells(header, delimiter).map_err(|fault| format!("the header: {fault}"))?;
        let matches: Vec<_> = cells.iter().map(|cell| self.record.names.find(cell.trim())).collect();
        let mut columns = vec![None; cells.len()];
        for column in self.data_columns() {
            let name = self.record.fields[column].name();
            let mut fitting: Vec<_> =
                (0..cells.len()).filter_map(|cell| Some((matches[cell].filter(|m| m.0 == column)?.1, cell))).collect();
            fitting.sort_unstable();
            match fitting[..] {
                [(a, first), (b, second), ..] if a == b => {
                    return Err(format!(
                        "the header's {:?} and {:?} both fit the column {name:?}",
                        cells[first], cells[second]
                    ));
                }
                [(_, best), ..] => columns[best] = Some(column),
                [] if self.plan.columns.as_ref().is_some_and(|all| all.is_required(column)) => {
                    return Err(format!(
                        "the header lacks the column {name:?}, which is NOT NULL{}",
                        did_you_mean(name, &cells)
                    ));
                }
                [] => {}
            }
        }
        if self.data_columns().next().is_some() && columns.iter().all(Option::is_none) {
            let first = excerpt(&String::from_utf8_lossy(header));
            return Err(format!(
                "the first line, {first}, names no column of the schema; if it is data, set header: false"
            ));
        }
        Ok(Layout { header: Some(header.into()), delimiter, columns, names: json_names(&cells) })
    }
}

/// A cell without a name is called by its position, and a name that is taken gets it too.
fn json_names(cells: &[impl AsRef<str>]) -> Vec<String> {
    let mut seen = foldhash::HashSet::default();
    let name = |(cell, position): (&str, usize)| match cell.trim() {
        "" => format!("column_{position}"),
        name if !seen.insert(name.to_owned()) => format!("{name}_{position}"),
        name => name.into(),
    };
    cells.iter().map(AsRef::as_ref).zip(1..).map(name).map(|name| serde_json::Value::from(name).to_string()).collect()
}

fn object(names: &[String], cells: &[impl AsRef<str>]) -> Vec<u8> {
    let mut out = Vec::with_capacity(256);
    for (position, cell) in cells.iter().map(AsRef::as_ref).enumerate() {
        out.push(if position == 0 { b'{' } else { b',' });
        match names.get(position) {
            Some(name) => out.extend(name.as_bytes()),
            None => out.extend(format!("\"column_{}\"", position + 1).as_bytes()),
        }
        out.push(b':');
        let _ = serde_json::to_writer(&mut out, &Some(cell).filter(|cell| !cell.is_empty()));
    }
    out.push(b'}');
    out
}
