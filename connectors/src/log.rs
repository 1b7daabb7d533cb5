//! The `log` sink: JSON lines on standard error, at least once.

use std::io::Write;

use tailrace_formats::Records;
use tailrace_runtime::connector::{Refuse, Saved, Sink};
use tailrace_runtime::{Error, Result};

use crate::shared::changes::lines;

pub struct LogSink;

impl Sink for LogSink {
    fn deliver(&mut self, rows: &Records, _: &mut Saved, _: &mut Refuse) -> Result<()> {
        std::io::stderr().write_all(&lines(rows, true)).map_err(|error| Error::Fatal(error.to_string()))
    }
}
