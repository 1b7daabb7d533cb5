//! Finds a CSV file's delimiter and its header, from its first lines.

use std::collections::BTreeSet;
use std::io::{BufRead, Result};

use tailrace_engine::plan::Decoding;

use crate::csv::{self, DELIMITERS, Malformed, Syntax, unpadded};
use crate::lines::{Line, Lines};
use crate::names::Names;
use crate::style::Style;

const SAMPLE_LINES: usize = 100;
const SAMPLE_BYTES: usize = 256 << 10;

#[derive(Clone, Copy)]
pub struct Shape {
    pub syntax: Syntax,
    /// The lines above the header or the first row.
    pub skipped: i64,
    /// How many of those were taken for a title.
    pub titles: usize,
}

struct Sample {
    lines: Vec<Line>,
    quotes: bool,
    delimiters: Vec<u8>,
}

/// Excel's way to name the delimiter.
fn stated(line: &Line) -> Option<u8> {
    let text = line.text().strip_prefix(b"\"").map_or(line.text(), |text| text.strip_suffix(b"\"").unwrap_or(text));
    match text.split_at_checked(4)? {
        (word, [delimiter, rest @ ..]) if word.eq_ignore_ascii_case(b"sep=") && delimiter.is_ascii() => {
            rest.iter().all(|byte| byte == delimiter).then_some(*delimiter)
        }
        _ => None,
    }
}

fn is_name(cell: &str) -> bool {
    !cell.starts_with(|c: char| c.is_ascii_digit() || c == '-')
}

impl Shape {
    pub fn find(text: impl BufRead, plan: &Decoding) -> Result<Self> {
        let (mut all, mut lines, mut size) = (Lines::new(text), Vec::new(), 0);
        let mut skipped = i64::from(plan.dialect.skip_lines.unwrap_or(0));
        while lines.len() < SAMPLE_LINES
            && size < SAMPLE_BYTES
            && let Some(line) = all.read()?
        {
            if line.number > skipped && !line.is_blank() {
                size += line.length;
                lines.push(line);
            }
        }
        let named = lines.first().and_then(stated).inspect(|_| skipped = lines.remove(0).number);
        let given = plan.dialect.delimiter.as_ref().and_then(|text| text.bytes().next()).or(named);
        let delimiters = given.map_or(DELIMITERS.into(), |given| vec![given]);
        let sample = Sample { lines, quotes: plan.dialect.quotes.unwrap_or(true), delimiters };
        let reach = if plan.dialect.skip_lines.is_some() { 1 } else { SAMPLE_LINES };
        let (titles, delimiter) = match (plan.header, plan.data_columns().count()) {
            _ if sample.lines.is_empty() => (0, b','),
            (true, 0) => sample.header_by_look(reach),
            (true, width) => sample.header_by_names(&mut Names::of(plan), width, reach),
            (false, 0) => (0, sample.steadiest().map_or(b',', |(delimiter, _)| delimiter)),
            (false, width) => (0, sample.delimiter_for(width)),
        };
        let skipped = if titles > 0 { sample.lines[titles].number - 1 } else { skipped };
        Ok(Self { syntax: Syntax { delimiter: given.unwrap_or(delimiter), quotes: sample.quotes }, skipped, titles })
    }

    pub fn style(&self) -> Style {
        let Syntax { delimiter, quotes } = self.syntax;
        let delimiter = (delimiter != b',').then_some(delimiter.into());
        Style { delimiter, quotes: (!quotes).then_some(false), ..Style::default() }
    }
}

impl Sample {
    /// A line whose quotes do not fit the delimiter has none.
    fn cells(&self, line: usize, delimiter: u8) -> Vec<String> {
        let cells = Syntax { delimiter, quotes: self.quotes }.cells(self.lines[line].text()).unwrap_or_default();
        cells.iter().map(|cell| unpadded(cell).into()).collect()
    }

    fn widths(&self, delimiter: u8) -> Vec<usize> {
        (0..self.lines.len()).map(|line| self.cells(line, delimiter).len()).collect()
    }

    /// The delimiter that cuts the most lines into the same number of cells, and that number.
    fn steadiest(&self) -> Option<(u8, usize)> {
        let best = |&delimiter: &u8| {
            let widths = self.widths(delimiter);
            let count = |width: usize| widths.iter().filter(|other| **other == width).count();
            widths.iter().filter(|width| **width > 1).map(|&width| ((count(width), width), delimiter)).max()
        };
        let ((count, width), delimiter) =
            self.delimiters.iter().rev().filter_map(best).max_by_key(|(rank, _)| *rank)?;
        (count * 2 > self.lines.len().min(8)).then_some((delimiter, width))
    }

    fn delimiter_for(&self, width: usize) -> u8 {
        let within_number = |three: &[u8]| three[1] != b',' || (three[0].is_ascii_digit() && three[2].is_ascii_digit());
        let decimal_commas = self.lines.iter().all(|line| line.text().windows(3).all(within_number));
        let rank = |&delimiter: &u8| {
            let fits = |line: &usize| {
                let cells = self.cells(*line, delimiter);
                cells.len() == width || (cells.len() == width + 1 && cells[width].is_empty())
            };
            let fitting = (0..self.lines.len()).filter(fits).count();
            let is_rival = fitting > 0 && width > 1 && decimal_commas && b";\t|".contains(&delimiter);
            (fitting * usize::from(width > 1), is_rival, delimiter == b',')
        };
        self.delimiters.iter().copied().chain([b' ']).rev().max_by_key(rank).unwrap_or(b',')
    }

    /// The first line that names the most columns.
    fn header_by_names(&self, names: &mut Names, width: usize, reach: usize) -> (usize, u8) {
        let first = self.lines[0].text();
        let syntax = Syntax { delimiter: csv::delimiter(first), quotes: self.quotes };
        if syntax.walk(first, |_, _, _| {}) == Err(Malformed::Open) {
            return (0, syntax.delimiter);
        }
        let mut best = ((0, 0), (0, syntax.delimiter));
        for (line, &delimiter) in
            (0..self.lines.len().min(reach)).flat_map(|l| self.delimiters.iter().map(move |d| (l, d)))
        {
            let cells = self.cells(line, delimiter);
            let found = cells.iter().filter_map(|cell| Some(names.find(cell)?.0)).collect::<BTreeSet<_>>().len();
            let ((most, widest), (at, _)) = best;
            let is_better = found > most || (found == most && found > 0 && line == at && cells.len() > widest);
            if is_better && (line == 0 || found >= width.min(2)) {
                best = ((found, cells.len()), (line, delimiter));
            }
        }
        best.1
    }

    /// Without a schema: a title is narrower or emptier than the table, and a header has names where rows have numbers.
    fn header_by_look(&self, reach: usize) -> (usize, u8) {
        let first = (0, csv::delimiter(self.lines[0].text()));
        let Some((delimiter, width)) = self.steadiest() else { return first };
        let rows: Vec<Vec<String>> = (0..self.lines.len()).map(|line| self.cells(line, delimiter)).collect();
        let filled = |cells: &[String]| cells.iter().filter(|cell| !cell.is_empty()).count();
        let is_full = |cells: &Vec<String>| cells.len() + 1 >= width && filled(cells) * 2 > width;
        let has_numbers = |cells: &Vec<String>| !cells.iter().all(|cell| is_name(cell));
        match rows.iter().take(reach).position(is_full) {
            Some(0) if rows[0].len() == width => (0, delimiter),
            Some(at @ 1..) if !has_numbers(&rows[at]) => {
                let after_gap = self.lines[at].number > self.lines[at - 1].number + 1 || filled(&rows[at - 1]) == 0;
                if after_gap || rows[at + 1..].iter().all(has_numbers) && at + 1 < rows.len() {
                    (at, delimiter)
                } else {
                    first
                }
            }
            _ => first,
        }
    }
}
