//! The `file` sink. The file's length is committed with the position, and what lies beyond that is cut off before more
//! is written, so each row is in it once.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::path::Path;

use super::{Refuse, Saved, Sink, lines};
use crate::format::quote_into;
use crate::log::Records;
use crate::{Context, Error, Result};

pub struct FileSink<'a> {
    path: &'a str,
    header: Vec<u8>,
    json: bool,
    durable: bool,
}

impl<'a> FileSink<'a> {
    pub fn new(cx: &Context, path: &'a str, names: Option<&[String]>, json: bool) -> Self {
        let mut header = Vec::new();
        for name in names.unwrap_or_default() {
            quote_into(&mut header, name.as_bytes());
            header.push(b',');
        }
        header.last_mut().into_iter().for_each(|last| *last = b'\n');
        Self { path, header, json, durable: cx.log.is_durable() }
    }

    /// Appends after the first `keep` bytes, and gives the new length. A file that was moved away starts anew.
    fn append(&self, keep: u64, text: &[u8]) -> io::Result<u64> {
        Path::new(self.path).parent().map_or(Ok(()), std::fs::create_dir_all)?;
        let mut file: File = OpenOptions::new().create(true).append(true).open(self.path)?;
        let about = file.metadata()?;
        let kept = if about.is_file() { keep.min(about.len()) } else { keep };
        if about.is_file() {
            file.set_len(kept)?;
        }
        let header = if kept == 0 { &self.header[..] } else { &[] };
        file.write_all(&[header, text].concat())?;
        if self.durable && about.is_file() {
            file.sync_data()?;
        }
        Ok(kept.saturating_add((header.len() + text.len()) as u64))
    }

    fn write(&self, keep: u64, text: &[u8], saved: &mut Saved) -> Result<()> {
        let length =
            self.append(keep, text).map_err(|error| Error::Fault(format!("cannot write {}: {error}", self.path)))?;
        saved.file = Some((self.path.into(), length));
        Ok(())
    }
}

impl Sink for FileSink<'_> {
    /// A new stage adds to a file that it finds. A run without a broker starts from nothing, and so does its file.
    fn open(&mut self, saved: &mut Saved) -> Result<()> {
        let known = saved.file.as_ref().filter(|(path, _)| path == self.path).map(|(_, length)| *length);
        self.write(known.unwrap_or(if self.durable { u64::MAX } else { 0 }), &[], saved)
    }

    fn deliver(&mut self, rows: &Records, saved: &mut Saved, _: &mut Refuse) -> Result<()> {
        self.write(saved.file.as_ref().map_or(0, |(_, length)| *length), &lines(rows, self.json), saved)
    }
}
