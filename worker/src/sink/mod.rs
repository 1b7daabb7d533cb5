//! The sinks outside Kafka. Each is fed from a topic of the stage's committed rows, by a group of its own, so it never
//! sees a row that is rolled back, and a slow one holds up nothing but itself.

mod cassandra;
mod changes;
mod file;
mod log;
mod mysql;
mod postgres;
mod sql;
mod webhook;

use std::time::Instant;

use prometheus::Counter;
use serde::{Deserialize, Serialize};
use tailrace_engine::Rejection;
use tailrace_engine::plan::{Changes, Delivery, Op, StagePlan, Start, Target};

use crate::log::{Message, Records};
use crate::run::handler::Handler;
use crate::run::letter::Letter;
use crate::run::member::{self, Subscription};
use crate::run::positions::Positions;
use crate::run::redrive::{Again, Ticket};
use crate::run::transaction::Out;
use crate::{Context, Result, now};

/// What is stored with a partition's position.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Saved {
    /// When the partition was first read. A pipeline that is deleted and applied again has the same offsets for other
    /// rows, and this tells them apart.
    epoch: i64,
    /// Of a file sink: its path, and its length after the last committed row.
    file: Option<(String, u64)>,
}

impl Saved {
    /// The name under which a database keeps a partition's offset.
    fn reader(&self, topic: &str, rows: &Records) -> String {
        format!("{topic} {} {}", rows.partition, self.epoch)
    }
}

/// Makes dead letters of rows, and commits them at once.
type Refuse<'a> = dyn FnMut(Vec<Rejection>) -> Result<()> + 'a;

/// The contract of a sink: rows come in the order of their partition. After a fault or a restart, those since the last
/// commit come again. A row that the other side will never take is refused; every other failure is a fault.
trait Sink {
    fn batch(&self) -> usize {
        8192
    }

    /// Called when a partition is assigned, the first time without an epoch. What it sets in `saved` is committed before any row comes.
    fn open(&mut self, _saved: &mut Saved) -> Result<()> {
        Ok(())
    }

    fn deliver(&mut self, rows: &Records, saved: &mut Saved, refuse: &mut Refuse) -> Result<()>;
}

struct Feeder<'a> {
    cx: &'a Context,
    delivery: &'a Delivery,
    sink: Box<dyn Sink + 'a>,
    /// Whether no later row can have replaced one that is sent again.
    appends: bool,
    seconds: Counter,
}

pub fn deliver(cx: &Context, plan: &StagePlan, delivery: &Delivery) -> Result<()> {
    let Delivery { group, topic, target, .. } = delivery;
    let sink: Box<dyn Sink> = match target {
        Target::Log => Box::new(log::LogSink),
        Target::File { path, header, json } => Box::new(file::FileSink::new(cx, path, header.as_deref(), *json)),
        Target::Webhook(spec) => Box::new(webhook::Webhook::new(cx, topic, spec)?),
        Target::Postgres(table) => Box::new(sql::SqlSink::new(cx, plan, delivery, postgres::Postgres::new(table)?)),
        Target::Mysql(table) => Box::new(sql::SqlSink::new(cx, plan, delivery, mysql::Mysql::new(table)?)),
        Target::Cassandra(table) => Box::new(cassandra::Cassandra::new(cx, table)?),
    };
    let mut steps = plan.segments.iter().flat_map(|segment| &segment.steps);
    let appends = steps.any(|step| {
        matches!(&step.op, Op::Write(to) if to.topic == *topic && to.changes == Changes::None && to.key.is_empty())
    });
    let seconds = cx.metrics.step_seconds.with_label_values(&[&plan.pipeline, &plan.stage, &delivery.label()]);
    member::run(
        cx,
        plan,
        &Subscription { group, topic, start: Start::Earliest, history: None, is_own: true, is_link: false },
        &mut Feeder { cx, delivery, sink, appends, seconds },
    )
}

impl Handler for Feeder<'_> {
    type Task = Saved;
    type Saved = Saved;

    fn batch(&self) -> usize {
        self.sink.batch()
    }

    fn waits(&self) -> bool {
        true
    }

    fn open(&mut self, saved: Vec<(u32, Saved)>, _: u32, _: &Positions) -> Result<Vec<Saved>> {
        let open = |(_, mut saved): (u32, Saved)| {
            self.sink.open(&mut saved)?;
            Ok(Saved { epoch: if saved.epoch == 0 { now() } else { saved.epoch }, ..saved })
        };
        saved.into_iter().map(open).collect()
    }

    fn process(&mut self, saved: &mut Saved, rows: &Records, out: &mut dyn Out) -> Result<usize> {
        let (mut reported, mut broken) = (foldhash::HashSet::default(), None);
        let Delivery { group, topic, .. } = self.delivery;
        let result = self.cx.retry(group, || {
            let began = Instant::now();
            let delivered = self.sink.deliver(rows, saved, &mut |refused| {
                let mut new = refused.into_iter().filter(|refusal| reported.insert(refusal.row)).map(
                    |Rejection { row, cause, reason }| {
                        let ticket = Ticket::new(group, rows.partition, rows, row as usize).filter(|_| self.appends);
                        Letter { ticket, ..Letter::new("sink", cause, reason).about(Some(topic), rows, row as usize) }
                    },
                );
                // A fault of the log is not the sink's to retry: it ends the session.
                let result = new.try_for_each(|letter| out.dead_letter(&letter)).and_then(|()| out.commit());
                result.map_err(|error| {
                    broken = Some(error);
                    crate::Error::Stopped
                })
            });
            self.seconds.inc_by(began.elapsed().as_secs_f64());
            delivered
        });
        out.tally().include(rows.born());
        broken.map_or(result, Err).map(|()| rows.len())
    }

    /// The rows go to the end of the sink's topic, because a database passes over offsets that it has had.
    fn redo(&mut self, _: &mut Saved, Again { records, .. }: Again, out: &mut dyn Out) -> Result<()> {
        (0..records.len()).try_for_each(|row| {
            let message =
                Message::new(&self.delivery.topic, records.partition, records.payload(row).unwrap_or_default());
            out.send(&Message { key: records.key(row), ..message })
        })
    }

    fn flush(&mut self, saved: &mut Saved, _: &mut dyn Out) -> Result<Saved> {
        Ok(saved.clone())
    }
}

/// The rows, a line each. In valid JSON a line end can only be white space.
fn lines(rows: &Records, json: bool) -> Vec<u8> {
    let mut text = Vec::new();
    for row in rows.payloads.iter().flatten() {
        text.extend(row.iter().map(|&byte| if json && matches!(byte, b'\n' | b'\r') { b' ' } else { byte }));
        text.push(b'\n');
    }
    text
}
