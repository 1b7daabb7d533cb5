//! Cuts text into records: lines, or CSV records whose quoted cells may hold line ends.

use std::collections::VecDeque;
use std::io::{self, BufRead, Result};

use tailrace_engine::LARGEST_RECORD;

use super::csv::{self, Malformed, Syntax};
use super::lines::{Line, Lines};

/// A record, and the line on which it starts.
pub type Cut = (i64, Vec<u8>);

#[derive(Clone, Copy, PartialEq)]
pub enum Unit {
    /// A blank one too.
    Line,
    FilledLine,
    Row(Syntax),
}

pub struct Splitter<R> {
    lines: Lines<R>,
    unit: Unit,
    /// Lines that were read in search of a closing quote, in vain.
    again: VecDeque<Line>,
    /// A search that has failed would fail again before this line. That keeps stray quotes from taking quadratic time.
    hopeless: i64,
}

impl<R: BufRead> Splitter<R> {
    pub fn new(reader: R, unit: Unit, skipped: i64) -> Result<Self> {
        let mut lines = Lines::new(reader);
        (0..skipped).try_for_each(|_| lines.read().map(drop))?;
        Ok(Self { lines, unit, again: VecDeque::new(), hopeless: 0 })
    }

    fn line(&mut self) -> Result<Option<Line>> {
        self.again.pop_front().map_or_else(|| self.lines.read(), |line| Ok(Some(line)))
    }

    fn cut(&mut self) -> Result<Option<Cut>> {
        while let Some(mut line) = self.line()? {
            match self.unit {
                Unit::Line => {}
                _ if line.is_blank() => continue,
                Unit::Row(syntax) if syntax.is_empty_row(line.text()) => continue,
                Unit::Row(syntax)
                    if line.number >= self.hopeless && walk(syntax, line.text()) == Err(Malformed::Open) =>
                {
                    if let Some(record) = self.continued(&line, syntax)? {
                        return Ok(Some((line.number, record)));
                    }
                }
                _ => {}
            }
            line.bytes.truncate(line.length);
            return Ok(Some((line.number, line.bytes)));
        }
        Ok(None)
    }

    /// Gives none if the quote was a stray one. Then its line is a bad record, and those after it are records of their
    /// own.
    fn continued(&mut self, first: &Line, syntax: Syntax) -> Result<Option<Vec<u8>>> {
        let (mut record, mut more) = (first.bytes.clone(), Vec::new());
        while record.len() <= LARGEST_RECORD
            && let Some(line) = self.line()?
        {
            let state = csv::closing_quote(&line.bytes, 0).map(|_| walk(syntax, &[b"\"", line.text()].concat()));
            if state == Some(Ok(())) {
                record.extend(line.text());
                return Ok(Some(record));
            }
            record.extend(&line.bytes);
            self.hopeless = line.number;
            more.push(line);
            if state == Some(Err(Malformed::Stray)) {
                break;
            }
        }
        more.into_iter().rev().for_each(|line| self.again.push_front(line));
        Ok(None)
    }
}

fn walk(syntax: Syntax, record: &[u8]) -> std::result::Result<(), Malformed> {
    if memchr::memchr(b'"', record).is_some() { syntax.walk(record, |_, _, _| {}) } else { Ok(()) }
}

impl<R: BufRead> Iterator for Splitter<R> {
    type Item = Result<Cut>;

    fn next(&mut self) -> Option<Self::Item> {
        self.cut().transpose()
    }
}

pub type Cuts = Box<dyn Iterator<Item = io::Result<Cut>> + Send>;
