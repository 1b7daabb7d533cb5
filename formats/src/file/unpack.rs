//! From a file's bytes to UTF-8: compression and character encodings.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;
use tailrace_engine::plan::Decoding;

use super::unreadable::Unreadable;
use crate::Result;

pub type Text = Box<dyn BufRead + Send>;

const BUFFER: usize = 1 << 16;
/// The encoding is told from so many buffers that hold more than ASCII.
const SAMPLES: usize = 16;

/// By how they start.
const FOREIGN: [(&[u8], &str); 8] = [
    (b"PK\x03\x04", "a ZIP archive or an Excel workbook; unpack it, or save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook; save it as CSV"),
    (b"BZh91AY", "packed with bzip2; use gzip or zstd"),
    (b"\xfd7zXZ", "packed with xz; use gzip or zstd"),
    (b"7z\xbc\xaf", "a 7-Zip archive; unpack it"),
    (b"%PDF-", "a PDF"),
    (b"\xff\xfe\0\0", "UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32; save it as UTF-8"),
];

/// A file that can be read more than once.
pub struct Content {
    file: File,
    limit: u64,
    encoding: &'static Encoding,
}

/// Names the compression in its errors, and stops at a size.
struct Unpacked {
    reader: Box<dyn Read + Send>,
    packer: &'static str,
    left: u64,
}

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer).map_err(|error| match error.kind() {
            _ if error.raw_os_error().is_some() => error,
            io::ErrorKind::FileTooLarge => error,
            _ => io::Error::other(format!("its {} is damaged or cut off: {error}", self.packer)),
        })?;
        self.left = self.left.checked_sub(count as u64).ok_or(io::ErrorKind::FileTooLarge)?;
        Ok(count)
    }
}

impl Content {
    pub fn new(mut file: File, limit: u64) -> io::Result<Self> {
        if !file.metadata()?.is_file() {
            let mut pipe = std::mem::replace(&mut file, tempfile::tempfile()?);
            io::copy(&mut pipe, &mut file)?;
        }
        (file.metadata()?.len() <= limit)
            .then_some(Self { file, limit, encoding: UTF_8 })
            .ok_or(io::ErrorKind::FileTooLarge.into())
    }

    /// It shares its position with all earlier ones.
    pub fn packed(&self) -> io::Result<File> {
        let mut file = self.file.try_clone()?;
        file.rewind().map(|()| file)
    }

    /// A client may compress a file that is compressed already.
    pub fn bytes(&self) -> io::Result<Text> {
        let mut bytes: Text = Box::new(BufReader::with_capacity(BUFFER, self.packed()?));
        for _ in 0..2 {
            let (reader, packer): (Box<dyn Read + Send>, _) = match bytes.fill_buf()? {
                [0x1f, 0x8b, ..] => (Box::new(flate2::bufread::MultiGzDecoder::new(bytes)), "gzip"),
                [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                    (Box::new(zstd::Decoder::with_buffer(bytes)?), "zstd")
                }
                _ => break,
            };
            bytes = Box::new(BufReader::with_capacity(BUFFER, Unpacked { reader, packer, left: self.limit }));
        }
        Ok(bytes)
    }

    pub fn start(&self) -> io::Result<Vec<u8>> {
        let mut start = Vec::new();
        self.bytes()?.take(512).read_to_end(&mut start).map(|_| start)
    }

    /// Without its byte-order mark. Bytes that should be UTF-8 and are not stay as they are.
    pub fn text(&self) -> io::Result<Text> {
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder.encoding(Some(self.encoding).filter(|encoding| *encoding != UTF_8)).bom_override(true);
        Ok(Box::new(BufReader::with_capacity(BUFFER, decoder.utf8_passthru(true).strip_bom(true).build(self.bytes()?))))
    }

    pub fn find_encoding(&mut self, name: &str, plan: &Decoding) -> Result<(), Unreadable> {
        let start = self.start()?;
        let is_tar = start.get(257..263) == Some(b"ustar\0") || start.get(257..265) == Some(b"ustar  \0");
        let foreign = FOREIGN.iter().find(|(magic, _)| start.starts_with(magic)).map(|(_, what)| *what);
        if let Some(what) = foreign.or(is_tar.then_some("a tar archive; unpack it")) {
            return Err(format!("this is {what}").into());
        }
        self.encoding = match Encoding::for_bom(&start).map(|(encoding, _)| encoding).or(plan.encoding()) {
            Some(encoding) => encoding,
            None if start.iter().take(4).any(|byte| *byte == 0) => {
                return Err(
                    String::from("this is not text; if it is UTF-16, set encoding to utf-16le or utf-16be").into()
                );
            }
            None => {
                let guess = guess(self.bytes()?)?;
                if guess != UTF_8 {
                    tracing::warn!(
                        "{name} is not UTF-8, and is read as {}; set encoding if that is wrong",
                        guess.name()
                    );
                }
                guess
            }
        };
        Ok(())
    }
}

fn guess(mut bytes: Text) -> io::Result<&'static Encoding> {
    let (mut detector, mut block, mut samples) = (EncodingDetector::new(Iso2022JpDetection::Deny), Vec::new(), 0);
    while samples < SAMPLES && bytes.by_ref().take(BUFFER as u64).read_to_end(&mut block)? > 0 {
        if !block.is_ascii() {
            detector.feed(&block, block.len() < BUFFER);
            samples += 1;
        }
        block.clear();
    }
    Ok(detector.guess(None, Utf8Detection::Allow))
}
