//! A zone's archiver: a thread for each dataset, which keeps its table up to date.

mod keeper;
pub mod rows;
mod session;

use std::sync::Arc;

use tailrace_engine::plan::{ArchivePlan, ZonePlan};
use tailrace_lake::{Door, Store, ZoneNote};

use crate::{Context, Error, Result};

pub struct Archiver<'a> {
    pub plan: &'a ZonePlan,
    pub store: Store,
    /// Where it serves its files, if it does.
    pub door: Option<Arc<Door>>,
}

impl Archiver<'_> {
    pub(crate) fn run(&self, cx: &Context, table: &ArchivePlan) -> Result<()> {
        let note = ZoneNote { tier: self.plan.tier, retention: self.plan.retention };
        let attempt = || {
            cx.runtime.block_on(note.write(&self.store))?;
            session::run(cx, self, table)
        };
        let within = |error: Error| error.within(&format!("{}/{}", self.plan.zone, table.name));
        // What was taken from a log in memory cannot be read again.
        match cx.log.is_durable() {
            true => cx.retry(&table.group(), || attempt().map_err(within).map_err(Error::into_fault)),
            false => attempt().map_err(within),
        }
    }
}
