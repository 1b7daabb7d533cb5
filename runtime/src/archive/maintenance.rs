//! Looks after the tables of a zone that no topic fills: results of queries, and what has outlived its pipeline.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;

use tailrace_engine::plan::{Notice, VERSION, ZonePlan};
use tailrace_lake::{Table, drop_expired};
use tailrace_log::{Message, Writer, now};

use super::archiver::Archiver;
use crate::Result;
use crate::context::Context;
use crate::lake::lake_error;

/// For so many microseconds after a request, the archiver does not go to sleep.
const LINGER: i64 = 15_000_000;

#[derive(Default)]
pub struct Maintenance {
    /// When it next looks at them. The first time is at once.
    due: i64,
    told: BTreeSet<String>,
}

/// Tells the operator how a table stands, or that there is none.
pub fn announce(out: &mut dyn Writer, zone: &ZonePlan, name: &str, table: Option<&Table>) -> Result<()> {
    let notice = table.and_then(|table| {
        let (table_version, state) = table.version.zip(table.live())?;
        let notice = Notice {
            version: VERSION,
            uid: zone.uid.clone(),
            saved: state.topic.is_none(),
            content: state.content.clone(),
            lineage: state.lineage.clone(),
            table_version,
            rows: state.rows,
            expired: state.expired,
            bytes: table.bytes() as i64,
            updated: table.updated(),
        };
        Some(serde_json::json!(notice).to_string())
    });
    let payload = notice.as_ref().map(String::as_bytes);
    out.send(&Message { topic: &zone.notices, partition: Some(0), key: Some(name.as_bytes()), payload, origin: None })
}

impl Maintenance {
    /// When the archiver must be awake, in microseconds. The earliest time stands for now.
    pub fn deadline(&self, archiver: &Archiver) -> i64 {
        let serving = archiver.server.as_ref().is_some_and(|server| server.asked.load(Relaxed) * 1000 > now() - LINGER);
        if serving { 0 } else { self.due }
    }

    /// Tells whether it has sent anything.
    pub fn tend(&mut self, cx: &Context, archiver: &Archiver, out: &mut dyn Writer) -> Result<bool> {
        let Archiver { plan, store, server } = archiver;
        if !server.as_ref().is_some_and(|server| server.written.swap(false, Relaxed)) && now() < self.due {
            return Ok(false);
        }
        self.due = now() + 86_400_000_000;
        let mut names = std::mem::take(&mut self.told);
        names.extend(cx.in_lake(store.folders())?);
        for name in names.into_iter().filter(|name| plan.tables.iter().all(|table| table.name != *name)) {
            let looked = cx.runtime.block_on(async {
                drop_expired(store, &name).await?;
                let mut table = Table::open(store, &name).await?;
                let retention = plan.retention.filter(|_| table.live().is_some_and(|state| state.topic.is_some()));
                table.expire(now() / 1000, retention, plan.history).await.map(|()| table)
            });
            let table = match looked {
                Err(tailrace_lake::Error::Invalid(why)) => {
                    tracing::warn!("the folder {}/{name} is left alone: {why}", plan.zone);
                    continue;
                }
                table => table.map_err(lake_error)?,
            };
            self.due = table.live().and_then(|state| state.expires).map_or(self.due, |time| self.due.min(time * 1000));
            announce(out, plan, &name, Some(&table))?;
            self.told.extend(table.live().map(|_| name));
        }
        Ok(true)
    }
}
