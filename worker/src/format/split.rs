//! Cuts a file into records: lines, or CSV records whose quoted cells may hold line ends.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;
use tailrace_api::Format;
use tailrace_engine::plan::LARGEST_RECORD;

use super::csv::{self, Malformed};

#[derive(Debug, thiserror::Error)]
pub enum SplitError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("{0}")]
    Unreadable(String),
}

struct Line {
    number: i64,
    /// With its line end. Of a line that is too long, only a little more than the limit.
    bytes: Vec<u8>,
    length: usize,
}

pub struct Splitter<'a> {
    reader: Box<dyn BufRead + Send + 'a>,
    format: Format,
    delimiter: u8,
    /// Lines that were read in search of a closing quote, in vain.
    again: VecDeque<Line>,
    lines: i64,
    record: Vec<u8>,
    pub header: Option<Vec<u8>>,
}

impl<'a> Splitter<'a> {
    /// A byte-order mark is dropped, and one of UTF-16 is heeded.
    pub fn new(reader: impl Read + Send + 'a, format: Format, header: bool) -> Result<Self, SplitError> {
        let decoded = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(reader);
        Self::over(Box::new(BufReader::with_capacity(1 << 16, decoded)), format, header)
    }

    /// The records within one message.
    pub fn of_message(message: &'a [u8], header: bool) -> Result<Self, SplitError> {
        Self::over(Box::new(message), Format::Csv, header)
    }

    fn over(reader: Box<dyn BufRead + Send + 'a>, format: Format, header: bool) -> Result<Self, SplitError> {
        let mut this = Self {
            reader,
            format,
            delimiter: b',',
            again: VecDeque::new(),
            lines: 0,
            record: Vec::new(),
            header: None,
        };
        let Some(first) = this.filled_line()? else { return Ok(this) };
        if first.bytes[..first.length.min(16)].contains(&0) || first.bytes.starts_with(b"\x1f\x8b") {
            let hint = "it may be compressed, a spreadsheet, or UTF-16 without a byte-order mark";
            return Err(SplitError::Unreadable(format!("this is not UTF-8 text; {hint}")));
        }
        let has_header = header && format == Format::Csv;
        if has_header {
            this.delimiter = csv::delimiter(&first.bytes);
        }
        this.again.push_front(first);
        if has_header {
            this.header = this.next()?.map(|(_, header)| header.to_vec());
        }
        Ok(this)
    }

    fn line(&mut self) -> std::io::Result<Option<Line>> {
        if let Some(line) = self.again.pop_front() {
            return Ok(Some(line));
        }
        let mut bytes = Vec::new();
        let end = loop {
            let buffer = self.reader.fill_buf()?;
            let found = memchr::memchr2(b'\n', b'\r', buffer);
            let (length, end) = (found.unwrap_or(buffer.len()), found.map(|at| buffer[at]));
            bytes.extend_from_slice(&buffer[..length.min((LARGEST_RECORD + 1).saturating_sub(bytes.len()))]);
            self.reader.consume(length + usize::from(end.is_some()));
            if end.is_some() || length == 0 {
                break end;
            }
        };
        let length = bytes.len();
        bytes.extend(end);
        if end == Some(b'\r') && self.reader.fill_buf()?.starts_with(b"\n") {
            self.reader.consume(1);
            bytes.push(b'\n');
        }
        self.lines += 1;
        Ok((!bytes.is_empty()).then_some(Line { number: self.lines, bytes, length }))
    }

    /// Only in text is a blank line a record.
    fn filled_line(&mut self) -> std::io::Result<Option<Line>> {
        while let Some(line) = self.line()? {
            if self.format == Format::Text || !line.bytes.trim_ascii().is_empty() {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    pub fn has_more(&mut self) -> std::io::Result<bool> {
        Ok(self.filled_line()?.map(|line| self.again.push_front(line)).is_some())
    }

    /// The next record and the line on which it starts.
    pub fn next(&mut self) -> std::io::Result<Option<(i64, &[u8])>> {
        let Some(first) = self.filled_line()? else { return Ok(None) };
        self.record = first.bytes;
        if self.format != Format::Csv || self.walk(first.length) != Err(Malformed::Open) {
            return Ok(Some((first.number, &self.record[..first.length])));
        }
        let mut more = Vec::new();
        while self.record.len() <= LARGEST_RECORD
            && let Some(line) = self.line()?
        {
            let (length, closes) = (self.record.len() + line.length, csv::closing_quote(&line.bytes, 0).is_some());
            self.record.extend(&line.bytes);
            more.push(line);
            match closes.then(|| self.walk(length)) {
                Some(Ok(())) => return Ok(Some((first.number, &self.record[..length]))),
                Some(Err(Malformed::Stray)) => break,
                Some(Err(Malformed::Open)) | None => {}
            }
        }
        // The quote was a stray one. Its line is a bad record, and those after it are records of their own.
        more.into_iter().rev().for_each(|line| self.again.push_front(line));
        Ok(Some((first.number, &self.record[..first.length])))
    }

    fn walk(&self, length: usize) -> Result<(), Malformed> {
        let record = &self.record[..length];
        if record.contains(&b'"') { csv::walk(record, self.delimiter, |_, _, _| {}) } else { Ok(()) }
    }
}
