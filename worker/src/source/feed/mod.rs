//! The sources whose records come one by one. A batch is kept until it has committed, and acknowledged only then. So
//! while the driver lives, a fault of Kafka loses nothing and repeats nothing.

mod amqp;
mod lines;
mod mqtt;

use std::sync::Arc;
use std::time::{Duration, Instant};

use tailrace_engine::plan::{Feed, StagePlan};

use super::{decoding, partition_of};
use crate::format::BATCH_BYTES;
use crate::log::{File, Meta, RecordsBuilder};
use crate::run::driver::{Driver, Processor};
use crate::run::handler::Intake;
use crate::{Context, Error, Result, Uploads, now};

/// The part of the process that is unwell while the other side is.
const PART: &str = "feed";
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// How long a driver that is told to stop goes on with what has reached it.
const LAST_CALL: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Arrival {
    key: Option<Vec<u8>>,
    payload: Vec<u8>,
    /// Holds a connection's CSV header.
    file: Option<Arc<File>>,
}

enum Next {
    Record(Arrival),
    Nothing,
    /// The other side has finished in good order.
    End,
}

/// After an error it is dropped, and a new one is made.
trait Connection {
    fn next(&mut self, wait: Duration) -> Result<Next>;

    /// All that it has given is committed.
    fn acknowledge(&mut self) -> Result<()> {
        Ok(())
    }
}

struct Follower<'a> {
    cx: &'a Context,
    connect: Box<dyn Fn() -> Result<Box<dyn Connection + 'a>> + 'a>,
    connection: Option<Box<dyn Connection + 'a>>,
    /// When to connect again, and the pause after that.
    retry: (Instant, Duration),
    held: Vec<Arrival>,
    /// The number that the last of them got, if they may have committed.
    sent_as: Option<i64>,
}

pub fn follow<'a>(
    cx: &'a Context,
    plan: &'a StagePlan,
    processor: &mut Processor<'a>,
    feed: &'a Feed,
    port: Option<Uploads>,
) -> Result<()> {
    let connect = Box::new(move || -> Result<Box<dyn Connection + 'a>> {
        let framing = lines::Framing::new(&decoding(plan));
        Ok(match feed {
            Feed::Listen => {
                let port = port.as_ref().ok_or_else(|| Error::Fatal("there is no port to listen on".into()))?;
                Box::new(lines::listen(&port.listener, framing)?)
            }
            Feed::Connect(address) => Box::new(lines::connect(address, framing)?),
            Feed::Exec(spec) => Box::new(lines::start(spec, framing, plan.sealing.is_some())?),
            Feed::Amqp(spec) => Box::new(amqp::Queue::open(cx, spec)?),
            Feed::Mqtt(spec) => Box::new(mqtt::Subscription::open(cx, spec, &plan.positions)?),
        })
    });
    let mut follower = Follower {
        cx,
        connect,
        connection: None,
        retry: (Instant::now(), FIRST_PAUSE),
        held: Vec::new(),
        sent_as: None,
    };
    Driver::run(cx, plan, processor, |driver| follower.work(driver))
}

impl Follower<'_> {
    fn work(&mut self, driver: &mut Driver) -> Result<()> {
        if self.sent_as.take() == Some(driver.sequence()) {
            self.held.clear();
        }
        let mut stopped = None;
        loop {
            let intake = self.collect(driver.batch()).or_else(|error| self.fail(error))?;
            let (mut records, time) = (RecordsBuilder::default(), now());
            for Arrival { key, payload, file } in &self.held {
                let meta = driver.stamp(time);
                records.push(
                    key.as_deref(),
                    Some(payload),
                    Meta { offset: driver.sequence(), file: file.clone(), ..meta },
                );
            }
            self.sent_as = (!self.held.is_empty()).then(|| driver.sequence());
            let count = driver.process(records, partition_of(&driver.transaction.plan.stage))?;
            driver.commit(intake)?;
            (self.held, self.sent_as) = (Vec::new(), None);
            if let Some(Err(error)) = self.connection.as_mut().map(|connection| connection.acknowledge()) {
                self.fail(error)?;
            }
            let is_over =
                self.cx.stop.is_set() && (count == 0 || stopped.get_or_insert_with(Instant::now).elapsed() > LAST_CALL);
            if is_over || intake == Intake::Ended {
                return Ok(());
            }
        }
    }

    fn collect(&mut self, batch: usize) -> Result<Intake> {
        if self.connection.is_none() && Instant::now() >= self.retry.0 && !self.cx.stop.is_set() {
            self.connection = Some((self.connect)()?);
        }
        let Some(connection) = &mut self.connection else {
            let _ = self.cx.stop.sleep(FIRST_PAUSE);
            return Ok(Intake::Reading);
        };
        let (mut bytes, mut first) = (0, None);
        while self.held.len() < batch
            && bytes < BATCH_BYTES
            && first.is_none_or(|at: Instant| at.elapsed() < FIRST_PAUSE)
        {
            let next = connection.next(Duration::from_millis(if self.held.is_empty() { 100 } else { 2 }))?;
            match next {
                Next::Record(arrival) => {
                    (bytes, first) = (bytes + arrival.payload.len(), first.or(Some(Instant::now())));
                    self.held.push(arrival);
                    self.retry.1 = FIRST_PAUSE;
                }
                Next::Nothing => break,
                Next::End if self.cx.log.is_durable() => return Err(Error::Fault("the other side has ended".into())),
                Next::End => return Ok(Intake::Ended),
            }
        }
        self.cx.health.clear(PART);
        Ok(if self.held.is_empty() { Intake::CaughtUp } else { Intake::Reading })
    }

    /// What it holds is still committed, and so may come twice from a queue.
    fn fail(&mut self, error: Error) -> Result<Intake> {
        self.connection = None;
        match error {
            Error::Stopped => {}
            Error::Fault(why) if self.cx.log.is_durable() => {
                if self.cx.health.report(PART, &why) {
                    tracing::warn!("{why}; trying again");
                }
                self.cx.metrics.faults.inc();
                self.retry = (Instant::now() + self.retry.1, (2 * self.retry.1).min(LONGEST_PAUSE));
            }
            Error::Fault(why) | Error::Fatal(why) => return Err(Error::Fatal(why)),
        }
        Ok(Intake::Reading)
    }
}
