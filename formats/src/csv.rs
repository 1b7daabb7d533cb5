//! The cells of a CSV record. The `csv` crate reads on past a stray quote and so swallows the records after it; here a
//! quote that does not close properly is an error of its own record.

use std::borrow::Cow;

pub const DELIMITERS: [u8; 4] = *b",;\t|";

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Malformed {
    #[error("a quote is not closed; if quotes are plain text, set quotes: false")]
    Open,
    #[error("text follows a closing quote; a quote within a cell is written twice")]
    Stray,
}

/// The delimiter that a header has most of, outside quotes.
pub fn delimiter(header: &[u8]) -> u8 {
    let unquoted = || header.split(|&byte| byte == b'"').step_by(2).flatten();
    let count = |delimiter: &u8| unquoted().filter(|byte| *byte == delimiter).count();
    DELIMITERS.into_iter().rev().max_by_key(count).unwrap_or(b',')
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Syntax {
    /// A space stands for any run of spaces.
    pub delimiter: u8,
    pub quotes: bool,
}

impl Syntax {
    /// Calls `cell` with the bounds of each cell, without its quotes, and whether it had any.
    pub fn walk(self, record: &[u8], mut cell: impl FnMut(usize, usize, bool)) -> Result<(), Malformed> {
        let spaces = |from: usize| from + record[from..].iter().take_while(|&&byte| byte == b' ').count();
        let (delimiter, mut start) = (self.delimiter, 0);
        while start <= record.len() {
            let open = spaces(start);
            if delimiter == b' ' && open == record.len() {
                break;
            }
            if !self.quotes || record.get(open) != Some(&b'"') {
                let end =
                    record[open..].iter().position(|&byte| byte == delimiter).map_or(record.len(), |at| open + at);
                cell(if delimiter == b' ' { open } else { start }, end, false);
                start = end + 1;
                continue;
            }
            let close = closing_quote(record, open + 1).ok_or(Malformed::Open)?;
            start = if delimiter == b' ' { close + 2 } else { spaces(close + 1) + 1 };
            if record.get(start - 1).is_some_and(|&byte| byte != delimiter) {
                return Err(Malformed::Stray);
            }
            cell(open + 1, close, true);
        }
        Ok(())
    }

    pub fn cells(self, record: &[u8]) -> Result<Vec<Cow<'_, str>>, String> {
        let text = str::from_utf8(record).map_err(not_utf8)?;
        let mut cells = Vec::with_capacity(16);
        let add = |start: usize, end: usize, quoted: bool| match &text[start..end] {
            cell if quoted && cell.contains('"') => cells.push(cell.replace("\"\"", "\"").into()),
            cell => cells.push(cell.into()),
        };
        self.walk(record, add).map_err(|fault| fault.to_string())?;
        Ok(cells)
    }

    /// A spreadsheet saves an empty row as its delimiters.
    pub fn is_empty_row(self, record: &[u8]) -> bool {
        record.iter().all(|&byte| byte == self.delimiter || byte == b' ' || byte == b'"')
            && record.contains(&self.delimiter)
            && self.cells(record).is_ok_and(|cells| cells.iter().all(|cell| cell.trim().is_empty()))
    }
}

pub fn not_utf8(error: std::str::Utf8Error) -> String {
    format!("not UTF-8: {error}; set encoding if it has another")
}

/// Exports of fixed width also pad with NULs.
pub fn unpadded(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || c == '\0')
}

/// The quote that ends the quoted cell which `from` is in.
pub fn closing_quote(record: &[u8], mut from: usize) -> Option<usize> {
    loop {
        let quote = from + memchr::memchr(b'"', &record[from..])?;
        if record.get(quote + 1) != Some(&b'"') {
            return Some(quote);
        }
        from = quote + 2;
    }
}

/// Appends a cell, in quotes if it needs them.
pub fn quote_into(out: &mut Vec<u8>, cell: &[u8]) {
    if !cell.is_empty() && !cell.iter().any(|byte| b",\"\r\n".contains(byte)) {
        return out.extend_from_slice(cell);
    }
    out.push(b'"');
    for &byte in cell {
        out.extend(std::iter::repeat_n(byte, if byte == b'"' { 2 } else { 1 }));
    }
    out.push(b'"');
}
