//! Opens a file as people save it. It is read through before its first record is given, so what only its last line
//! tells counts for all, and one that is damaged or ambiguous is refused whole.

mod avro;
mod container;
mod documents;
mod evidence;
mod shape;
mod survey;
mod unpack;
mod unreadable;

use std::io;
use std::iter::Peekable;
use std::sync::Arc;

use arrow::datatypes::DataType;
use tailrace_api::Format;
use tailrace_engine::LARGEST_RECORD;
use tailrace_engine::plan::Decoding;

use super::Declared;
use super::csv::Syntax;
use super::split::{Cut, Splitter, Unit};
use super::style::Style;
use crate::Result;
use crate::records::{File, Meta, RecordsBuilder};
use crate::split::Cuts;
use container::Contents;
use documents::Documents;
use shape::Shape;
use survey::Survey;
use unpack::Content;
pub use unreadable::Unreadable;

/// A batch of a source outside Kafka ends when it has this many.
pub const BATCH_BYTES: usize = 1 << 20;

fn textual(cuts: Cuts) -> Contents {
    Box::new(cuts.map(|cut| Ok((cut?, None))))
}

/// Parquet and Avro are packed within, so their size shows only in their records.
fn at_most(mut bytes: u64, rows: Contents) -> Cuts {
    Box::new(rows.map(move |row| {
        let (cut, _) = row?;
        bytes = bytes.checked_sub(cut.1.len() as u64).ok_or(io::ErrorKind::FileTooLarge)?;
        Ok(cut)
    }))
}

pub struct FileReader {
    pub file: Arc<File>,
    /// The line of the first record that is too large.
    pub oversize: Option<i64>,
    /// The bytes of all its records, unpacked.
    pub size: u64,
    /// Those that it has given so far.
    pub given: u64,
    /// The type of its rows, if it has one.
    pub declared: Option<DataType>,
    cuts: Peekable<Contents>,
}

impl FileReader {
    pub fn open(name: &str, content: std::fs::File, plan: &Decoding) -> Result<Self, Unreadable> {
        let (limit, mut declared) = (plan.largest.unwrap_or(u64::MAX), None);
        let mut content = Content::new(content, limit)?;
        let (found, mut header) = (container::format(&content.start()?), None);
        let (survey, style, cuts) = match (found, plan.container) {
            (_, Some(wanted)) if found != Some(wanted) => return Err(format!("this is no {wanted} file").into()),
            (Some(found), _) if plan.format != Format::Json => {
                return Err(format!("this is not text; set format: {found}").into());
            }
            (Some(found), _) => {
                let (kind, rows) = container::records(found, &content, plan)?;
                declared = Some(kind);
                (
                    Survey::of_json(at_most(limit, rows), plan, true)?,
                    Style::default(),
                    container::records(found, &content, plan)?.1,
                )
            }
            (None, _) if plan.format == Format::Csv => {
                content.find_encoding(name, plan)?;
                let (survey, shape) = survey_csv(name, &content, plan)?;
                let style = shape.style();
                let cuts;
                (header, cuts) = rows(&content, plan, &shape)?;
                (survey, style, textual(cuts))
            }
            (None, _) => {
                content.find_encoding(name, plan)?;
                let is_document = plan.format == Format::Json && documents::is_document(content.text()?, plan)?;
                let unit = if plan.format == Format::Json { Unit::FilledLine } else { Unit::Line };
                let cuts = || -> io::Result<Cuts> {
                    Ok(match is_document {
                        true => Box::new(Documents::new(content.text()?, plan.dialect.records.as_deref())),
                        false => Box::new(Splitter::new(content.text()?, unit, 0)?),
                    })
                };
                (Survey::of_json(cuts()?, plan, false)?, Style::default(), textual(cuts()?))
            }
        };
        survey.warn_of_misspellings(name, plan);
        let (oversize, size, style) = (survey.oversize, survey.size, survey.conclude(plan, style)?.text());
        Ok(Self {
            file: Arc::new(File { name: name.into(), header, style }),
            oversize,
            size,
            given: 0,
            declared,
            cuts: cuts.peekable(),
        })
    }

    /// The next records, at `most` so many. `meta` gives what the file does not tell of each.
    pub fn batch(&mut self, most: usize, mut meta: impl FnMut() -> Meta) -> crate::Result<RecordsBuilder> {
        let mut records = RecordsBuilder::default();
        while records.len() < most
            && records.bytes() < BATCH_BYTES
            && let Some(((offset, record), declared)) = self.read()?
        {
            let (file, declared) = (Some(self.file.clone()), declared.map(Arc::new));
            records.push(None, Some(&record), Meta { offset, file, declared, ..meta() });
        }
        Ok(records)
    }

    pub fn has_more(&mut self) -> bool {
        self.cuts.peek().is_some()
    }

    /// The next record and the line on which it starts.
    pub fn read(&mut self) -> crate::Result<Option<(Cut, Option<Declared>)>> {
        let failure = |error| crate::Error::Unavailable(format!("cannot read {}: {error}", self.file.name));
        let cut = self.cuts.next().transpose().map_err(failure)?;
        self.given += cut.as_ref().map_or(0, |((_, record), _)| record.len() as u64);
        Ok(cut)
    }
}

/// Gives the header, and the records below it.
fn rows(content: &Content, plan: &Decoding, shape: &Shape) -> Result<(Option<Vec<u8>>, Cuts), Unreadable> {
    let mut cuts = Splitter::new(content.text()?, Unit::Row(shape.syntax), shape.skipped)?;
    let header = plan.header.then(|| cuts.next()).flatten().transpose()?.map(|(_, header)| header);
    if header.as_ref().is_some_and(|header| header.len() > LARGEST_RECORD / 16) {
        return Err(Unreadable::Content("the header is larger than 64 KiB".into()));
    }
    Ok((header, Box::new(cuts)))
}

fn survey_csv(name: &str, content: &Content, plan: &Decoding) -> Result<(Survey, Shape), Unreadable> {
    let survey = |shape: &Shape| {
        let (header, cuts) = rows(content, plan, shape)?;
        Survey::of_csv(cuts, header.as_deref(), shape.syntax, plan)
    };
    let shape = Shape::find(content.text()?, plan)?;
    if shape.titles > 0 {
        tracing::warn!("{name}: the header is on line {}, and the lines above it are passed over", shape.skipped + 1);
    }
    let quoted = survey(&shape)?;
    // Most programs that write tabs know no quoting.
    if shape.syntax.delimiter == b'\t'
        && plan.dialect.quotes.is_none()
        && quoted.misquoted * evidence::SLIPS > quoted.quoted
    {
        let plain = Shape { syntax: Syntax { quotes: false, ..shape.syntax }, ..shape };
        if let Some(survey) = survey(&plain).ok().filter(|survey| survey.ragged == 0) {
            return Ok((survey, plain));
        }
    }
    Ok((quoted, shape))
}
