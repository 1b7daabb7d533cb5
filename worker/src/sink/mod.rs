//! The sinks outside Kafka. Each is fed from a topic of the stage's committed rows, by a group of its own, so it never
//! sees a row that is rolled back, and a slow one holds up nothing but itself.

mod cassandra;
mod changes;
mod file;
mod log;
mod mysql;
mod postgres;
mod webhook;

use serde::{Deserialize, Serialize};
use tailrace_engine::Rejection;
use tailrace_engine::plan::{Delivery, StagePlan, Start, Target};

use crate::log::Records;
use crate::run::member::{self, Handler, Subscription};
use crate::run::transaction::{Letter, Out};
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

    /// Called when a partition is assigned. What it sets in `saved` is committed before any row comes.
    fn open(&mut self, _saved: &mut Saved) -> Result<()> {
        Ok(())
    }

    fn deliver(&mut self, rows: &Records, saved: &mut Saved, refuse: &mut Refuse) -> Result<()>;
}

struct Feeder<'a> {
    cx: &'a Context,
    delivery: &'a Delivery,
    sink: Box<dyn Sink + 'a>,
}

pub fn deliver(cx: &Context, plan: &StagePlan, delivery: &Delivery) -> Result<()> {
    let Delivery { group, topic, target } = delivery;
    let sink: Box<dyn Sink> = match target {
        Target::Log => Box::new(log::LogSink),
        Target::File { path, header, json } => Box::new(file::FileSink::new(cx, path, header.as_deref(), *json)),
        Target::Webhook(spec) => Box::new(webhook::Webhook::new(cx, topic, spec)?),
        Target::Postgres(table) => Box::new(postgres::Postgres::new(cx, topic, table)?),
        Target::Mysql(table) => Box::new(mysql::Mysql::new(cx, topic, table)?),
        Target::Cassandra(table) => Box::new(cassandra::Cassandra::new(cx, table)?),
    };
    member::run(
        cx,
        plan,
        &Subscription { group, topic, start: Start::Earliest, history: None },
        &mut Feeder { cx, delivery, sink },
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

    fn open(&mut self, saved: Vec<(u32, Saved)>, _: u32) -> Result<Vec<Saved>> {
        let open = |(_, mut saved): (u32, Saved)| {
            if saved.epoch == 0 {
                saved.epoch = now();
            }
            self.sink.open(&mut saved).map(|()| saved)
        };
        saved.into_iter().map(open).collect()
    }

    fn process(&mut self, saved: &mut Saved, rows: &Records, out: &mut dyn Out) -> Result<usize> {
        let (mut reported, mut broken) = (foldhash::HashSet::default(), None);
        let result = self.cx.retry(&self.delivery.group, || {
            self.sink.deliver(rows, saved, &mut |refused| {
                let mut new = refused.into_iter().filter(|refusal| reported.insert(refusal.row)).map(
                    |Rejection { row, cause, reason }| {
                        Letter::new("sink", cause, reason).about(Some(&self.delivery.topic), rows, row as usize)
                    },
                );
                // A fault of the log is not the sink's to retry: it ends the session.
                let result = new.try_for_each(|letter| out.dead_letter(&letter)).and_then(|()| out.commit());
                result.map_err(|error| {
                    broken = Some(error);
                    crate::Error::Stopped
                })
            })
        });
        broken.map_or(result, Err).map(|()| rows.len())
    }

    fn seal(&mut self, saved: &mut Saved, _: &mut dyn Out) -> Result<Saved> {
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
