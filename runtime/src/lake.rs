//! How the runtime's threads call the lake.

use crate::context::Context;
use crate::{Error, Result};

/// A storage that fails may work later, but what is wrong in it stays so.
pub fn lake_error(error: tailrace_lake::Error) -> Error {
    match error {
        tailrace_lake::Error::Invalid(why) => Error::Fatal(why),
        passing => Error::Fault(passing.to_string()),
    }
}

impl Context {
    pub(crate) fn in_lake<T>(&self, call: impl Future<Output = tailrace_lake::Result<T>>) -> Result<T> {
        self.runtime.block_on(call).map_err(lake_error)
    }
}
