//! Turns records into typed rows, or, without a schema, into untyped JSON objects.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BinaryBuilder};
use arrow::datatypes::Fields;
use encoding_rs::Encoding;
use tailrace_api::Format;
use tailrace_engine::plan::Decoding;
use tailrace_engine::{Cause, LARGEST_RECORD, Outcome, Rows, Tag, time};

use super::builder::{Builder, Record};
use super::csv::{not_utf8, unpadded};
use super::header::Layout;
use super::registry::WireDecoder;
use super::split::{Splitter, Unit};
use super::style::Style;
use super::value::Spelling;
use super::{json, tombstone};
use crate::records::{File, Records};
use crate::registry::Registered;
use crate::{Error, Result};

const BOM: &[u8] = b"\xef\xbb\xbf";
pub const UNKNOWN_FIELD: &str = "a field fits no column";

pub struct Decoder {
    plan: Decoding,
    record: Record,
    untyped: BinaryBuilder,
    layout: Option<Layout>,
    /// That of the last record's file, as it came and as it is read.
    style: (Option<String>, Style),
    spelling: Spelling,
    encoding: Option<&'static Encoding>,
    wire: WireDecoder,
    tags: Vec<Tag>,
    exact: bool,
    /// A record must have a field for some column.
    is_choosy: bool,
    /// The name of the last record's file.
    file: String,
}

/// The record that is being decoded.
#[derive(Clone, Copy)]
struct Origin<'a> {
    records: &'a Records,
    tag: Tag,
}

impl<'a> Origin<'a> {
    fn file(self) -> Option<&'a File> {
        self.records.meta[self.tag.record? as usize].file.as_deref()
    }
}

impl Decoder {
    pub fn new(plan: &Decoding) -> Self {
        let fields = plan.columns.as_ref().map_or_else(Fields::empty, |columns| columns.schema().fields().clone());
        let mut record = Record::new(&fields, |column| !plan.origins.contains(&column), &plan.aliases);
        if let Some((column, unit)) = plan.unit {
            record.columns[column].epoch = Some(unit.into());
        }
        let (untyped, layout, style, wire, tags) = Default::default();
        let (spelling, encoding) = (Style::default().spelling(&plan.dialect), plan.encoding());
        Self {
            plan: plan.clone(),
            record,
            untyped,
            layout,
            style,
            spelling,
            encoding,
            wire,
            tags,
            exact: false,
            is_choosy: false,
            file: String::new(),
        }
    }

    /// For a table, which must lose nothing: a record may have any size, and each of its fields must fill a column.
    pub fn exact(self) -> Self {
        Self { exact: true, ..self }
    }

    /// As [`Self::decode`], for a source. `fetch` is asked for each schema that messages name, once.
    pub fn decode_source<E: From<Error>>(
        &mut self,
        rows: &Rows,
        records: &Records,
        fetch: impl FnMut(u32) -> Result<Option<Registered>, E>,
    ) -> Result<Outcome, E> {
        self.is_choosy = !self.plan.own && self.plan.data_columns().next().is_some();
        if self.plan.registry.is_none() {
            return Ok(self.decode(rows, records)?);
        }
        let wants_keys = self.plan.origins.iter().any(|&column| self.record.fields[column].name() == "_key");
        let (records, faults) = self.wire.translate(records, wants_keys, fetch)?;
        let payload = |tag: &Tag| {
            let record = tag.record.unwrap_or(0) as usize;
            faults.get(&record).map_or(Ok(records.payload(record)), |fault| Err(fault.clone()))
        };
        Ok(self.messages(rows.tags.iter().map(payload), rows, &records)?)
    }

    /// `rows` are untyped, and came from `records`.
    pub fn decode(&mut self, rows: &Rows, records: &Records) -> Result<Outcome> {
        self.messages(rows.batch.column(0).as_binary::<i32>().iter().map(Ok), rows, records)
    }

    fn messages<'a>(
        &mut self,
        payloads: impl Iterator<Item = Result<Option<&'a [u8]>, String>>,
        rows: &Rows,
        records: &Records,
    ) -> Result<Outcome> {
        let mut rejected = Vec::new();
        for (row, (payload, &tag)) in payloads.zip(&rows.tags).enumerate() {
            let before = self.tags.len();
            if let Err(reason) = payload.and_then(|payload| self.message(payload, Origin { records, tag })) {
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
        let file = origin.file();
        if let Some(file) = file.filter(|file| file.name != self.file) {
            self.file.clone_from(&file.name);
            self.record.columns.iter_mut().for_each(Builder::forget_units);
        }
        let style = file.and_then(|file| file.style.as_deref());
        if style != self.style.0.as_deref() {
            (self.style, self.layout) = ((style.map(String::from), Style::read(style)), None);
            self.spelling = self.style.1.spelling(&self.plan.dialect);
        }
        // A file's records are UTF-8 already.
        let recoded = self.encoding.filter(|_| file.is_none()).map(|encoding| encoding.decode(payload));
        let payload = match &recoded {
            Some((_, encoding, true)) => return Err(format!("not {}", encoding.name())),
            Some((text, ..)) => text.as_bytes(),
            None => payload.strip_prefix(BOM).unwrap_or(payload),
        };
        match self.plan.format {
            Format::Csv => return self.csv(payload, file, origin),
            Format::Text => {
                let line = str::from_utf8(payload).map_err(not_utf8)?;
                let column = self.plan.data_columns().next().unwrap_or(0);
                self.fill(column, line.strip_suffix('\n').map_or(line, |line| line.trim_end_matches('\r')))?;
            }
            _ if self.plan.columns.is_none() => json::check(payload).map(|()| self.untyped.append_value(payload))?,
            _ => {
                (self.record.has_stray, self.record.has_match) = (false, false);
                match origin.tag.record.and_then(|record| origin.records.meta[record as usize].declared.as_ref()) {
                    Some(declared) => declared.fill(&mut self.record, &self.spelling)?,
                    None => json::row(&mut self.record, self.tags.len(), payload, &self.spelling)?,
                }
                if self.is_choosy && !self.record.has_match {
                    return Err("none of its fields fits a column of the schema".into());
                }
                if self.exact && self.record.has_stray {
                    return Err(UNKNOWN_FIELD.into());
                }
            }
        }
        self.complete(origin)
    }

    fn fill(&mut self, column: usize, text: &str) -> Result<(), String> {
        let Record { columns, fields, .. } = &mut self.record;
        json::text(&mut columns[column], text, &self.spelling)
            .map_err(|fault| format!("column {:?}: {fault}", fields[column].name()))
    }

    /// Adds the origin columns and the nulls of missing fields.
    fn complete(&mut self, Origin { records, tag }: Origin) -> Result<(), String> {
        let row = self.tags.len();
        for index in 0..self.plan.origins.len() {
            let (column, record) = (self.plan.origins[index], tag.record.map(|record| record as usize));
            let text = record.and_then(|record| match self.record.fields[column].name().as_str() {
                "_file" => Some(records.meta[record].file.as_ref()?.name.clone()),
                "_key" => Some(String::from_utf8_lossy(records.key(record)?).into()),
                "_headers" => Some(records.meta[record].headers_as_json()),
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

    fn tombstone(&mut self, origin: Origin) -> Result<(), String> {
        let key = origin.tag.record.and_then(|record| origin.records.key(record as usize));
        match (&self.plan.key[..], key) {
            ([], _) => return Err("the message has no value; set source.key if it is meant to delete a row".into()),
            ([_], None) => {}
            (_, key) => {
                tombstone::fill(&mut self.record, self.tags.len(), key.unwrap_or_default(), &self.plan, &self.spelling)
                    .map_err(|fault| format!("its key: {fault}"))?
            }
        }
        self.complete(Origin { tag: origin.tag.retracting(true), ..origin })
    }

    fn csv(&mut self, payload: &[u8], file: Option<&File>, origin: Origin) -> Result<(), String> {
        // A file is cut into records already. A message may hold several, under a header of its own.
        if file.is_some() || !(self.plan.header || payload.contains(&b'\n')) {
            return self.csv_records(file.and_then(|file| file.header.as_deref()), &[payload], origin);
        }
        let first = payload.trim_ascii_start().split(|byte| b"\r\n".contains(byte)).next().filter(|_| self.plan.header);
        let unit = Unit::Row(self.style.1.syntax(&self.plan.dialect, first));
        let lines = Splitter::new(payload, unit, 0).and_then(|all| all.map(|cut| Ok(cut?.1)).collect());
        let lines: Vec<Vec<u8>> = lines.map_err(|error| error.to_string())?;
        match (&lines[..], self.plan.header) {
            ([], _) => Err("the message is blank".into()),
            ([_], true) => Err("the message has only a header; is `header: true` right?".into()),
            ([header, rows @ ..], true) => self.csv_records(Some(header), rows, origin),
            (rows, false) => self.csv_records(None, rows, origin),
        }
    }

    fn csv_records(&mut self, header: Option<&[u8]>, lines: &[impl AsRef<[u8]>], origin: Origin) -> Result<(), String> {
        let mut layout = match self.layout.take().filter(|layout| layout.header.as_deref() == header) {
            Some(layout) => layout,
            None => {
                let syntax = self.style.1.syntax(&self.plan.dialect, header.filter(|_| origin.file().is_none()));
                Layout::new(&self.plan, &mut self.record.names, header, syntax)?
            }
        };
        layout.trailing = self.style.1.trailing;
        let (mut objects, trims) = (Vec::new(), self.plan.dialect.trim != Some(false));
        let result = lines.iter().try_for_each(|line| {
            let cells = layout.syntax.cells(line.as_ref())?;
            let mut cells: Vec<&str> = cells.iter().map(|cell| if trims { unpadded(cell) } else { cell }).collect();
            layout.fit(&mut cells)?;
            if self.plan.columns.is_none() {
                objects.push(layout.object(&cells));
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
}
