//! The `file` sink. The file's length is committed with the position, and what lies beyond that is cut off when a
//! session starts, so each row is in it once.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::path::Path;

use tailrace_formats::{Records, quote_into};
use tailrace_runtime::connector::{Host, Refuse, Saved, Sink};
use tailrace_runtime::{Error, Result};

use crate::shared::changes::lines;

pub struct FileSink<'a> {
    path: &'a str,
    header: Vec<u8>,
    json: bool,
    durable: bool,
}

impl<'a> FileSink<'a> {
    pub fn new(host: &Host, path: &'a str, names: Option<&[String]>, json: bool) -> Self {
        let mut header = Vec::new();
        for name in names.unwrap_or_default() {
            quote_into(&mut header, name.as_bytes());
            header.push(b',');
        }
        header.last_mut().into_iter().for_each(|last| *last = b'\n');
        Self { path, header, json, durable: host.mode.keeps }
    }

    /// The file, locked against a former or later owner of the partition, and its length if it is a plain one.
    fn lock(&self) -> io::Result<(File, Option<u64>)> {
        Path::new(self.path).parent().map_or(Ok(()), std::fs::create_dir_all)?;
        let file = OpenOptions::new().create(true).append(true).open(self.path)?;
        // Not every file system has locks.
        if file.metadata()?.is_file() && matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            return Err(io::Error::other("another process holds its lock"));
        }
        let about = file.metadata()?;
        Ok((file, about.is_file().then_some(about.len())))
    }

    /// Appends to a file of this length, and saves the new one. A file that was moved away starts anew.
    fn append(&self, mut file: File, length: Option<u64>, text: &[u8], saved: &mut Saved) -> io::Result<()> {
        let before = length.or(self.committed(saved)).unwrap_or(0);
        let text = [if before == 0 { &self.header[..] } else { &[] }, text].concat();
        file.write_all(&text)
            .and_then(|()| if self.durable && length.is_some() { file.sync_data() } else { Ok(()) })
            .inspect_err(|_| drop(file.set_len(before)))?;
        saved.file = Some((self.path.into(), before + text.len() as u64));
        Ok(())
    }

    fn committed(&self, saved: &Saved) -> Option<u64> {
        saved.file.as_ref().filter(|(path, _)| path == self.path).map(|(_, length)| *length)
    }

    fn fault(&self, error: io::Error) -> Error {
        Error::Fault(format!("cannot write {}: {error}", self.path))
    }
}

impl Sink for FileSink<'_> {
    /// A new stage adds to a file that it finds. A run without a broker starts from nothing, and so does its file.
    fn open(&mut self, saved: &mut Saved, _: Option<&str>) -> Result<()> {
        let keep = self.committed(saved).unwrap_or(if self.durable { u64::MAX } else { 0 });
        let opened = self.lock().and_then(|(file, length)| {
            let length = length.map(|length| length.min(keep));
            length.map_or(Ok(()), |length| file.set_len(length))?;
            self.append(file, length, &[], saved)
        });
        opened.map_err(|error| self.fault(error))
    }

    fn deliver(&mut self, rows: &Records, saved: &mut Saved, _: &mut Refuse) -> Result<()> {
        let (file, length) = self.lock().map_err(|error| self.fault(error))?;
        // Those may be a successor's committed rows. Only one who is given the partition anew may cut them off.
        if length > self.committed(saved) {
            return Err(Error::Fatal(format!("another process has written to {}", self.path)));
        }
        self.append(file, length, &lines(rows, self.json), saved).map_err(|error| self.fault(error))
    }
}
