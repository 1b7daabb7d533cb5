//! What keeps manifests from being planned, or a case from being run.

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The manifests or the call are wrong. Each of its lines stands by itself.
    #[error("{0}")]
    Misuse(String),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Runtime(#[from] tailrace_runtime::Error),
}

pub fn misuse<T>(message: impl ToString) -> Result<T> {
    Err(Error::Misuse(message.to_string()))
}
