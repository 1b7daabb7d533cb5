//! Cuts text into lines, at LF, CRLF or CR.

use std::io::BufRead;

use tailrace_engine::LARGEST_RECORD;

#[derive(Clone)]
pub struct Line {
    pub number: i64,
    /// With its line end. Of a line that is too long, only a little more than the limit.
    pub bytes: Vec<u8>,
    pub length: usize,
}

impl Line {
    pub fn text(&self) -> &[u8] {
        &self.bytes[..self.length]
    }

    pub fn is_blank(&self) -> bool {
        // Old DOS programs end a file with Ctrl-Z.
        matches!(self.bytes.trim_ascii(), b"" | b"\x1a")
    }
}

pub struct Lines<R> {
    reader: R,
    count: i64,
}

impl<R: BufRead> Lines<R> {
    pub fn new(reader: R) -> Self {
        Self { reader, count: 0 }
    }

    pub fn read(&mut self) -> std::io::Result<Option<Line>> {
        let mut bytes = Vec::new();
        let end = loop {
            let buffer = self.reader.fill_buf()?;
            let found = memchr::memchr2(b'\n', b'\r', buffer);
            let (length, end) = (found.unwrap_or(buffer.len()), found.map(|at| buffer[at]));
            bytes.reserve(length + 2);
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
        self.count += 1;
        Ok((!bytes.is_empty()).then_some(Line { number: self.count, bytes, length }))
    }
}
