//! What the threads of one zone's archiver share.

use std::sync::Arc;

use tailrace_engine::plan::ZonePlan;
use tailrace_lake::{FileServer, Store};

pub struct Archiver<'a> {
    pub plan: &'a ZonePlan,
    pub store: Store,
    /// Where it serves its files, if it does.
    pub server: Option<Arc<FileServer>>,
}
