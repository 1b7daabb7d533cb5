//! The loop of one table. The table says where to read from; the group only shares out partitions and shows the lag.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use serde_json::Value;
use tailrace_engine::plan::{ArchivePlan, RUNS};
use tailrace_formats::frame::damaged;
use tailrace_formats::{Records, UNKNOWN_FIELD};
use tailrace_kafka::Report;
use tailrace_lake::Archive;
use tailrace_log::{Event, Fetched, Member, now};

use super::archiver::Archiver;
use super::maintenance::{Maintenance, announce};
use crate::commit::journal::{self, Ending};
use crate::context::Context;
use crate::history::rows::{Converted, Converter};
use crate::{Error, Result};

/// A writer's pods may get a new column this many milliseconds before the archiver does.
const ROLLOUT: i64 = 600_000;

struct Session<'a> {
    cx: &'a Context,
    archiver: &'a Archiver<'a>,
    plan: &'a ArchivePlan,
    member: Box<dyn Member>,
    archive: Archive,
    converter: Converter,
    /// For each partition: the next offset, and what the table adds to it.
    partitions: BTreeMap<u32, (i64, i64)>,
    /// The runs that have begun and not ended. No version is made in the middle of one.
    open: BTreeSet<String>,
    ended: Vec<Ending>,
    /// Since when rows have waited, and before when a stream makes no further version.
    waiting: Option<Instant>,
    rested: Instant,
    /// When it next expires and trims, in microseconds.
    tidy: i64,
    maintenance: Option<Maintenance>,
    /// The offsets and the deadline that the group has.
    told: (Vec<i64>, i64),
}

pub fn run(cx: &Context, archiver: &Archiver, plan: &ArchivePlan) -> Result<()> {
    // A run that fails before its first row leaves a table that it would have replaced.
    if plan.name != RUNS {
        cx.log.await_records(&plan.topic, &cx.stop)?;
    }
    let archive = cx.in_lake(Archive::open(&archiver.store, plan, cx.log.identity(&plan.topic)?))?;
    cx.metrics.archived_rows.with_label_values(&[&archiver.plan.zone, &plan.name]);
    cx.metrics.archive_seconds.with_label_values(&[&archiver.plan.zone, &plan.name]);
    let (partitions, open, ended, told) = Default::default();
    let mut session = Session {
        member: cx.log.join(&plan.group(), &cx.options.member, &plan.topic)?,
        converter: Converter::new(&archive.columns, &plan.content),
        maintenance: (plan.name == RUNS).then(Maintenance::default),
        waiting: None,
        rested: Instant::now(),
        tidy: 0,
        cx,
        archiver,
        plan,
        archive,
        partitions,
        open,
        ended,
        told,
    };
    let result = session.work();
    if !matches!(result, Err(Error::Fault(_))) {
        session.member.leave();
    }
    result
}

impl Session<'_> {
    fn work(&mut self) -> Result<()> {
        let (cx, watches) = (self.cx, self.cx.mode.watches);
        while !(watches && cx.stop.is_set()) {
            let mut quiet = false;
            match self.member.poll(16_384, Duration::from_millis(100))? {
                Event::Assigned(partitions) => self.assign(&partitions)?,
                Event::Revoked(_) if !self.open.is_empty() => {
                    return Err(Error::Fault("its partitions have moved in the middle of a run".into()));
                }
                Event::Revoked(partitions) => {
                    self.store()?;
                    self.partitions.retain(|partition, _| !partitions.contains(partition));
                    partitions.iter().for_each(|partition| self.archive.release(*partition));
                    self.member.release(&partitions)?;
                }
                Event::Fetched(fetched) => {
                    quiet = fetched.is_empty();
                    fetched.into_iter().try_for_each(|fetched| self.take(fetched))?;
                }
                // What a failed run has left over would be stored again by the next one.
                Event::End if cx.stop.is_set() && self.plan.name != RUNS => return Ok(()),
                Event::End => return self.store().and_then(|()| self.look_after()),
            }
            let interval = self.archiver.plan.commit_interval.0;
            let ripe = self.waiting.is_some_and(|since| quiet || since.elapsed() >= interval);
            if self.archive.is_full() || (watches && ripe && Instant::now() >= self.rested) {
                self.store()?;
            }
            if watches && !self.archive.has_rows() && !self.partitions.is_empty() {
                self.look_after()?;
            }
        }
        self.store()
    }

    fn assign(&mut self, partitions: &[u32]) -> Result<()> {
        self.cx.in_lake(self.archive.table.refresh())?;
        let (mut starts, topic) = (Vec::new(), &self.plan.topic);
        for &partition in partitions {
            let ((stored, shift), (first, end)) = (self.archive.take(partition), self.cx.log.bounds(topic, partition)?);
            if stored > end {
                return Err(Error::Fatal(format!("partition {partition} ends at {end}, and the table is at {stored}")));
            }
            // A single offset is the marker of the last transaction.
            if first > stored + 1 {
                tracing::error!(
                    topic,
                    partition,
                    "the offsets from {stored} to {} were deleted before they were stored",
                    first - 1
                );
            }
            starts.push((partition, stored.max(first)));
            self.partitions.insert(partition, (stored.max(first), shift));
        }
        self.member.accept(&starts)?;
        self.cx.health.clear(&self.plan.group());
        // The last session may have ended between a version and its announcement.
        if partitions.is_empty() || !self.cx.mode.keeps { Ok(()) } else { self.publish() }
    }

    fn take(&mut self, Fetched { records, next, .. }: Fetched) -> Result<()> {
        let (partition, mut start) = (records.partition, 0);
        if !self.partitions.contains_key(&partition) {
            return Ok(());
        }
        let mut last = None;
        for (index, meta) in records.meta.iter().enumerate() {
            let Some(header) = meta.run.as_ref().filter(|header| last != Some(*header)) else { continue };
            last = Some(header);
            let (run, ending) = Ending::read(header)?;
            let Some(ending) = ending else {
                self.open.insert(run.into());
                continue;
            };
            self.open.remove(run);
            self.ended.push(ending);
            let next = records.meta.get(index + 1).map_or(next, |following| following.offset);
            self.push(&records.slice(start, index + 1 - start), next)?;
            start = index + 1;
            self.store()?;
        }
        self.push(&records.slice(start, records.len() - start), next)
    }

    fn push(&mut self, records: &Records, next: i64) -> Result<()> {
        let Some((offset, shift)) = self.partitions.get_mut(&records.partition) else { return Ok(()) };
        let Converted { rows, deleted, rejected } = self.converter.rows(records, *shift)?;
        let only_wakes = |record: usize| self.plan.name == RUNS && records.key(record).is_none();
        for bad in rejected.iter().filter(|bad| !only_wakes(bad.row as usize)) {
            let (meta, record) = (&records.meta[bad.row as usize], records.payload(bad.row as usize));
            if bad.reason == UNKNOWN_FIELD && meta.timestamp > now() / 1000 - ROLLOUT {
                return Err(Error::Fault(
                    "a record has a column that this plan lacks, so a newer one is awaited".into(),
                ));
            }
            let kept = self.archive.set_aside(records.partition, meta.offset + *shift, record.unwrap_or_default());
            let (zone, name, path) = (&self.archiver.plan.zone, &self.plan.name, self.cx.in_lake(kept)?);
            tracing::error!(
                "a record that no pipeline wrote does not fit its table, and is kept in {zone}/{name}/{path}"
            );
        }
        if rows.num_rows() > 0 {
            self.waiting.get_or_insert_with(Instant::now);
            self.cx.in_lake(self.archive.push(rows, deleted))?;
        }
        *offset = next.max(*offset);
        self.archive.advance(records.partition, next);
        Ok(())
    }

    /// Makes a version of the rows that wait, unless a run is open.
    fn store(&mut self) -> Result<()> {
        if !self.archive.has_rows() || !self.open.is_empty() {
            return Ok(());
        }
        let (began, ended) = (Instant::now(), std::mem::take(&mut self.ended));
        let runs: Vec<Value> = ended.iter().map(|ending| serde_json::json!(ending)).collect();
        let counts = self.cx.in_lake(self.archive.commit(&runs, ended.iter().any(|ending| ending.whole)))?;
        let labels = [&self.archiver.plan.zone, &self.plan.name];
        let rows = counts.inserted + counts.updated + counts.deleted;
        self.cx.metrics.archived_rows.with_label_values(&labels).inc_by(rows as u64);
        self.cx.metrics.archive_seconds.with_label_values(&labels).observe(began.elapsed().as_secs_f64());
        // A large keyed table is rewritten for at most a tenth of the time.
        let merging = if self.plan.content.key.is_empty() { Duration::ZERO } else { 10 * began.elapsed() };
        (self.waiting, self.rested) = (None, Instant::now() + self.archiver.plan.commit_interval.0.max(merging));
        self.publish()?;
        let version = self.archive.table.version;
        self.cx.in_lake(self.archive.table.groom(self.archiver.plan.retention, self.archiver.plan.history))?;
        if version == self.archive.table.version { Ok(()) } else { self.publish() }
    }

    /// Tells of the last version, and of the runs that it holds.
    fn publish(&mut self) -> Result<()> {
        let (zone, table) = (self.archiver.plan, &self.archive.table);
        if self.plan.name != RUNS {
            announce(&mut *self.member, zone, &self.plan.name, Some(table))?;
        }
        for (state, run) in table.state.iter().flat_map(|state| state.runs.iter().map(move |run| (state, run))) {
            let Ending { mut row, whole } = serde_json::from_value(run.clone()).map_err(damaged)?;
            row["version"] = table.version.into();
            // The driver had no earlier snapshot, so only the table knows what has changed.
            if whole && !self.plan.content.key.is_empty() {
                let counts = state.counts;
                (row["inserted"], row["updated"]) = (counts.inserted.into(), counts.updated.into());
                row["deleted"] = counts.deleted.into();
            }
            journal::send(&mut |message| self.member.send(message), &zone.runs, &row)?;
        }
        self.report(true)
    }

    /// Commits the offsets to the group. While rows wait, those are the table's.
    fn report(&mut self, has_sent: bool) -> Result<()> {
        let kept = self.maintenance.as_ref().map_or(i64::MAX, |maintenance| maintenance.deadline(self.archiver));
        let offset = |(&partition, &(next, _)): (&u32, &(i64, i64))| {
            if self.archive.has_rows() { self.archive.stored(partition) } else { next }
        };
        let state = (self.partitions.iter().map(offset).collect::<Vec<_>>(), kept.min(self.tidy));
        if !has_sent && state == self.told {
            return Ok(());
        }
        let report =
            Report { memory: self.cx.metrics.memory.get() as f32, deadline: Some(state.1), ..Report::default() };
        self.partitions
            .keys()
            .zip(&state.0)
            .for_each(|(partition, next)| self.member.store_offset(*partition, *next, report));
        self.told = state;
        self.member.commit()
    }

    /// Expires and trims when that is due.
    fn look_after(&mut self) -> Result<()> {
        let (cx, zone, topic) = (self.cx, self.archiver.plan, &self.plan.topic);
        if now() >= self.tidy {
            let version = self.archive.table.version;
            cx.in_lake(self.archive.table.expire(now() / 1000, zone.retention, zone.history))?;
            for &partition in self.partitions.keys().filter(|_| cx.mode.keeps) {
                // The operator reads of runs only in the topic.
                let kept = zone.topic_retention.micros().max(if self.plan.name == RUNS { 600_000_000 } else { 0 });
                let old = cx.log.offset_at(topic, partition, (now() - kept) / 1000)?;
                let before = old.min(self.archive.stored(partition));
                if before > cx.log.bounds(topic, partition)?.0 {
                    cx.log.trim(topic, partition, before)?;
                }
            }
            let every = zone.retention.map_or(i64::MAX, |span| span.micros() / 8).min(zone.topic_retention.micros());
            self.tidy = now() + every.clamp(1_000_000, 86_400_000_000);
            if version != self.archive.table.version {
                self.publish()?;
            }
        }
        let sent = self
            .maintenance
            .as_mut()
            .map_or(Ok(false), |maintenance| maintenance.tend(cx, self.archiver, &mut *self.member))?;
        self.report(sent)
    }
}
