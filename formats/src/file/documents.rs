//! Cuts JSON that is not a record a line: a list, objects over several lines, or a list within an object.

use std::io::{BufRead, Error, Read, Result};

use serde::de::IgnoredAny;
use tailrace_engine::LARGEST_RECORD;
use tailrace_engine::plan::Decoding;

use crate::split::Cut;

/// A file of lines may start with a broken one, and that must cost only itself.
pub fn is_document(text: impl Read, plan: &Decoding) -> Result<bool> {
    let mut start = Vec::new();
    text.take(LARGEST_RECORD as u64 + 1).read_to_end(&mut start)?;
    let (is_all, start) = (start.len() <= LARGEST_RECORD, start.trim_ascii_start());
    let line_end = memchr::memchr2(b'\n', b'\r', start).unwrap_or(start.len());
    let mut values = serde_json::Deserializer::from_slice(start).into_iter::<IgnoredAny>();
    Ok(match start.split_first() {
        _ if plan.dialect.records.is_some() => true,
        Some((b'[', rest)) => matches!(rest.trim_ascii_start(), [b'{' | b']', ..]),
        Some((b'{', _)) => match values.next() {
            Some(Ok(_)) => start
                .get(values.byte_offset()..line_end)
                .is_none_or(|rest| matches!(rest.trim_ascii(), [b',' | b'{', ..])),
            // Only a printer leaves the brace alone on its line.
            Some(Err(error)) => {
                start[..line_end].trim_ascii() == b"{" || (error.is_eof() && !is_all && error.line() > 2)
            }
            None => false,
        },
        _ => false,
    })
}

pub struct Documents<R> {
    reader: R,
    /// The fields that lead to the records.
    path: Vec<String>,
    /// How many of those it is within.
    depth: usize,
    found: bool,
    in_list: bool,
    line: i64,
}

impl<R: BufRead> Documents<R> {
    pub fn new(reader: R, path: Option<&str>) -> Self {
        let path = path.iter().flat_map(|path| path.split('.')).map(String::from).collect();
        Self { reader, path, depth: 0, found: false, in_list: false, line: 1 }
    }

    fn fault<T>(&self, what: &str) -> Result<T> {
        Err(Error::other(format!("line {}: not valid JSON: {what}", self.line)))
    }

    /// The next byte that is no white space, comma or colon.
    fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            match self.reader.fill_buf()?.first().copied() {
                Some(byte) if byte.is_ascii_whitespace() || byte == b',' || byte == b':' => {
                    self.line += i64::from(byte == b'\n');
                    self.reader.consume(1);
                }
                next => return Ok(next),
            }
        }
    }

    /// One value, on one line. Of one that is too large, only a little more than the limit.
    fn value(&mut self) -> Result<Vec<u8>> {
        let (mut value, mut depth, mut quoted, mut escaped, mut indent) = (Vec::new(), 0usize, false, false, false);
        loop {
            let buffer = self.reader.fill_buf()?;
            let (size, mut taken, mut done) = (buffer.len(), 0, false);
            for &byte in buffer {
                match byte {
                    b'\n' | b'\r' if quoted => return self.fault("a string is not closed"),
                    _ if escaped => escaped = false,
                    b'\\' if quoted => escaped = true,
                    b'"' => (quoted, done) = (!quoted, quoted && depth == 0),
                    _ if quoted => {}
                    b'{' | b'[' => depth += 1,
                    b'}' | b']' if depth > 0 => (depth, done) = (depth - 1, depth == 1),
                    b'}' | b']' | b',' | b' ' | b'\n' | b'\r' if depth == 0 => {
                        self.reader.consume(taken);
                        return if value.is_empty() { self.fault("a bracket closes nothing") } else { Ok(value) };
                    }
                    _ => {}
                }
                self.line += i64::from(byte == b'\n');
                let was_indent = std::mem::replace(&mut indent, false);
                indent = !quoted && (matches!(byte, b'\n' | b'\r') || (was_indent && byte.is_ascii_whitespace()));
                // A space keeps the words of two lines apart.
                if value.len() <= LARGEST_RECORD && !(indent && was_indent) {
                    value.push(if indent { b' ' } else { byte });
                }
                taken += 1;
                if done {
                    break;
                }
            }
            self.reader.consume(taken);
            match size {
                _ if done => return Ok(value),
                0 if depth == 0 && !quoted => return Ok(value),
                0 => return self.fault("the file ends within a value"),
                _ => {}
            }
        }
    }

    /// Takes a field of an object on the path, and tells whether the records start.
    fn field(&mut self) -> Result<bool> {
        let name: String = serde_json::from_slice(&self.value()?).or_else(|_| self.fault("expected a field's name"))?;
        let (is_next, is_last) = (name == self.path[self.depth - 1], self.depth == self.path.len());
        match self.peek()? {
            Some(b'[') if is_next && is_last => return Ok(true),
            Some(b'{') if is_next && !is_last => {
                self.reader.consume(1);
                self.depth += 1;
            }
            _ => drop(self.value()?),
        }
        Ok(false)
    }

    fn cut(&mut self) -> Result<Option<Cut>> {
        loop {
            match (self.peek()?, self.in_list) {
                (None, _) if self.in_list || self.depth > 0 => {
                    return self.fault("the file ends before its last bracket");
                }
                (None, _) if !self.path.is_empty() && !self.found => {
                    return Err(Error::other(format!("it has no list in the field {:?}", self.path.join("."))));
                }
                (None, _) => return Ok(None),
                (Some(b']'), true) => self.in_list = false,
                (Some(b'['), false) if self.path.is_empty() => self.in_list = true,
                (Some(_), in_list) if in_list || self.path.is_empty() => return Ok(Some((self.line, self.value()?))),
                (Some(b'{'), _) if self.depth == 0 => self.depth = 1,
                (Some(_), _) if self.depth == 0 => return self.fault("expected an object, as `records` is set"),
                (Some(b'}'), _) => self.depth -= 1,
                (Some(_), _) => match self.field()? {
                    true => (self.in_list, self.found) = (true, true),
                    false => continue,
                },
            }
            self.reader.consume(1);
        }
    }
}

impl<R: BufRead> Iterator for Documents<R> {
    type Item = Result<Cut>;

    fn next(&mut self) -> Option<Self::Item> {
        self.cut().transpose()
    }
}
