//! A zone's archiver: a thread for each dataset, which keeps its table up to date.

mod archiver;
mod maintenance;
mod session;

use tailrace_engine::plan::ArchivePlan;
use tailrace_lake::ZoneNote;

use crate::context::Context;
use crate::{Error, Result};
pub use archiver::Archiver;

impl Archiver<'_> {
    pub(crate) fn run(&self, cx: &Context, table: &ArchivePlan) -> Result<()> {
        let note = ZoneNote { tier: self.plan.tier, retention: self.plan.retention };
        let attempt = || {
            cx.in_lake(note.write(&self.store))?;
            session::run(cx, self, table)
        };
        let within = |error: Error| error.within(&format!("{}/{}", self.plan.zone, table.name));
        // What was taken from a log in memory cannot be read again.
        match cx.mode.retries {
            true => cx.host(&table.group()).retry(|| attempt().map_err(within).map_err(Error::into_fault)),
            false => attempt().map_err(within),
        }
    }
}
