//! Lines from a socket or a program. A full queue stops the reading, which holds the sender back.

use std::io::{self, BufReader, Read};
use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use encoding_rs_io::DecodeReaderBytesBuilder;
use tailrace_api::Format;
use tailrace_engine::plan::Decoding;
use tailrace_formats::{File, Lines, header_style};

use super::feed::Arrival;

pub const QUEUE: usize = 128;

#[derive(Clone, Copy)]
pub struct Framing {
    format: Format,
    header: bool,
    encoding: Option<&'static encoding_rs::Encoding>,
}

impl Framing {
    pub fn new(plan: &Decoding) -> Self {
        Self { format: plan.format, header: plan.header && plan.format == Format::Csv, encoding: plan.encoding() }
    }

    /// Ends also when nobody takes the lines any more. Gives the last line if that has no line end.
    pub fn read(self, name: &str, bytes: impl Read, queue: &SyncSender<Arrival>) -> io::Result<Option<Arrival>> {
        let mut decoder = DecodeReaderBytesBuilder::new();
        // Its look for a byte-order mark would hold up a first line that is shorter than one.
        let text: Box<dyn Read> = match self.encoding {
            Some(_) => Box::new(decoder.encoding(self.encoding).build(bytes)),
            None => Box::new(bytes),
        };
        let (mut lines, mut file) = (Lines::new(BufReader::new(text)), None);
        while let Some(line) = lines.read()? {
            if line.is_blank() && self.format != Format::Text {
                continue;
            }
            let header = (self.header && file.is_none())
                .then(|| line.text().strip_prefix(b"\xef\xbb\xbf").unwrap_or(line.text()));
            let new =
                || File { name: name.into(), header: header.map(Vec::from), style: header.and_then(header_style) };
            let file = Some(Arc::clone(file.get_or_insert_with(|| Arc::new(new()))));
            let arrival = header.is_none().then(|| Arrival { key: None, payload: line.text().into(), file });
            if line.length == line.bytes.len() {
                return Ok(arrival);
            }
            if arrival.is_some_and(|arrival| queue.send(arrival).is_err()) {
                break;
            }
        }
        Ok(None)
    }
}
