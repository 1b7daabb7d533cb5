//! The Delta tables of zones: how the archiver writes them, how stages read their history, and SQL over them.

mod archive;
mod files;
mod history;
pub mod layout;
mod merge;
mod purge;
pub mod query;
mod server;
mod state;
mod store;
mod table;
mod tidy;

pub use archive::Archive;
pub use history::{History, Past};
pub use purge::drop_expired;
pub use server::FileServer;
pub use state::{Counts, TableState, ZoneNote};
pub use store::{Store, s3};
pub use table::Table;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The storage failed, so the same may work later.
    #[error("{0}")]
    Storage(String),
    #[error("another writer has stored these records")]
    Overtaken,
    /// What is stored, or what is asked for, is wrong.
    #[error("{0}")]
    Invalid(String),
}

macro_rules! errors {
    ($variant:ident: $($source:ty),*) => {$(
        impl From<$source> for Error {
            fn from(error: $source) -> Self {
                Self::$variant(error.to_string())
            }
        }
    )*};
}

errors!(Storage: object_store::Error, std::io::Error, deltalake::DeltaTableError, parquet::errors::ParquetError);
errors!(Invalid: tailrace_engine::Error, arrow::error::ArrowError, serde_json::Error);

impl From<datafusion::error::DataFusionError> for Error {
    fn from(error: datafusion::error::DataFusionError) -> Self {
        if let datafusion::error::DataFusionError::External(inner) = error.find_root()
            && let Some(Self::Storage(fault)) = inner.downcast_ref()
        {
            return Self::Storage(fault.clone());
        }
        tailrace_engine::Error::from(error).into()
    }
}

fn invalid<T>(message: impl ToString) -> Result<T> {
    Err(Error::Invalid(message.to_string()))
}

/// The time in milliseconds.
pub fn now() -> i64 {
    chrono::Utc::now().timestamp_millis()
}
