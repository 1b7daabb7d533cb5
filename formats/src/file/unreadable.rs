//! Why a file is refused whole.

use std::io;

#[derive(Debug, thiserror::Error)]
pub enum Unreadable {
    /// The disk is at fault, not the file.
    #[error(transparent)]
    Io(io::Error),
    #[error("it is too large, packed or unpacked; raise source.maxMiB if that is right")]
    TooLarge,
    #[error("{0}")]
    Content(String),
}

impl From<io::Error> for Unreadable {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            _ if error.raw_os_error().is_some() => Self::Io(error),
            io::ErrorKind::FileTooLarge => Self::TooLarge,
            _ => Self::Content(error.to_string()),
        }
    }
}

impl From<String> for Unreadable {
    fn from(why: String) -> Self {
        Self::Content(why)
    }
}
