//! Holds what a source has read until all of it is there.

use std::io::{BufWriter, Seek, Write};

use sha2::{Digest, Sha256};
use tailrace_formats::Unreadable;
use tailrace_runtime::{Error, Result};

/// A file without a name.
pub struct Spool {
    pub(super) file: BufWriter<std::fs::File>,
    digest: Sha256,
    /// The bytes that it may still take.
    room: u64,
}

pub fn unspooled(error: std::io::Error) -> Error {
    Error::Fault(format!("cannot spool: {error}"))
}

impl Spool {
    pub fn new(limit: Option<u64>) -> Result<Self> {
        let file = BufWriter::with_capacity(1 << 16, tempfile::tempfile().map_err(unspooled)?);
        Ok(Self { file, digest: Sha256::new(), room: limit.unwrap_or(u64::MAX) })
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.room =
            self.room.checked_sub(bytes.len() as u64).ok_or_else(|| Error::Fatal(Unreadable::TooLarge.to_string()))?;
        self.file.write_all(bytes).map_err(unspooled)
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> Result<()> {
        self.digest.update(bytes);
        self.write(bytes)
    }

    /// In JSON, a line end can only stand between values.
    pub fn record(&mut self, json: &[u8]) -> Result<()> {
        let mut parts = json.split(|byte| matches!(byte, b'\n' | b'\r'));
        parts.try_for_each(|part| self.write(part)).and_then(|()| self.write(b"\n"))
    }

    /// Gives the content, and the digest of what came as bytes.
    pub fn finish(self) -> Result<(std::fs::File, String)> {
        let mut file = self.file.into_inner().map_err(|error| unspooled(error.into_error()))?;
        file.rewind().map(|()| (file, hex::encode(self.digest.finalize()))).map_err(unspooled)
    }
}
