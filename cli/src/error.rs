//! Tells a wrong call from a failure.

use tailrace_project::Error::Misuse;

/// The manifests or the call are wrong.
pub fn misuse<T>(message: impl ToString) -> anyhow::Result<T> {
    Err(Misuse(message.to_string()).into())
}

pub fn exit_status(error: &anyhow::Error) -> u8 {
    let is_invalid = matches!(error.downcast_ref(), Some(tailrace_lake::Error::Invalid(_)));
    if is_invalid || matches!(error.downcast_ref(), Some(Misuse(_))) { 2 } else { 1 }
}
