//! What stops a whole batch or file. A single bad record is a rejection, and no error.

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The bytes could not be had, so the same may work later.
    #[error("{0}")]
    Unavailable(String),
    #[error("{0}")]
    Invalid(String),
}

impl From<tailrace_engine::Error> for Error {
    fn from(error: tailrace_engine::Error) -> Self {
        Self::Invalid(error.to_string())
    }
}

impl From<arrow::error::ArrowError> for Error {
    fn from(error: arrow::error::ArrowError) -> Self {
        tailrace_engine::Error::from(error).into()
    }
}
