//! Feeds a sink outside Kafka from a topic of the stage's committed rows, by a group of its own. So the sink never sees a
//! row that is rolled back, and a slow one holds up nothing but itself.

use std::time::Instant;

use prometheus::Counter;
use tailrace_engine::Rejection;
use tailrace_engine::plan::{Changes, Delivery, Op, StagePlan, Start};
use tailrace_formats::Records;
use tailrace_log::{Message, now};

use crate::Result;
use crate::commit::letter::Letter;
use crate::commit::positions::Positions;
use crate::commit::ticket::Ticket;
use crate::commit::transaction::Out;
use crate::connector::{Saved, Sink};
use crate::context::Context;
use crate::handler::Handler;
use crate::member::{self, Subscription};
use crate::redrive::Again;

struct Feeder<'a> {
    cx: &'a Context,
    plan: &'a StagePlan,
    delivery: &'a Delivery,
    sink: Box<dyn Sink + 'a>,
    /// Whether no later row can have replaced one that is sent again.
    appends: bool,
    seconds: Counter,
}

pub fn deliver(cx: &Context, plan: &StagePlan, delivery: &Delivery) -> Result<()> {
    let Delivery { group, topic, .. } = delivery;
    let sink = cx.connectors.sink(cx.host(group), plan, delivery)?;
    let mut steps = plan.segments.iter().flat_map(|segment| &segment.steps);
    let appends = steps.any(|step| {
        matches!(&step.op, Op::Write(to) if to.topic == *topic && to.changes == Changes::None && to.key.is_empty())
    });
    let seconds = cx.metrics.step_seconds.with_label_values(&[&plan.pipeline, &plan.stage, &delivery.label()]);
    member::run(
        cx,
        plan,
        &Subscription { group, topic, start: Start::Earliest, history: None, is_own: true, is_link: false },
        &mut Feeder { cx, plan, delivery, sink, appends, seconds },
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
        let life = self.cx.mode.keeps.then(|| self.cx.log.identity(&self.plan.positions)).transpose()?;
        let open = |(_, mut saved): (u32, Saved)| {
            self.sink.open(&mut saved, life.as_deref())?;
            Ok(Saved { epoch: if saved.epoch == 0 { now() } else { saved.epoch }, ..saved })
        };
        saved.into_iter().map(open).collect()
    }

    fn process(&mut self, saved: &mut Saved, rows: &Records, out: &mut dyn Out) -> Result<usize> {
        let (mut reported, mut broken) = (foldhash::HashSet::default(), None);
        let Delivery { group, topic, .. } = self.delivery;
        let result = self.cx.host(group).retry(|| {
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
