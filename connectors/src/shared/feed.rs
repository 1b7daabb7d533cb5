//! The sources whose records come one by one. A batch is kept until it has committed, and acknowledged only then. So
//! while the driver lives, a fault of Kafka loses nothing and repeats nothing.

use std::sync::Arc;
use std::time::{Duration, Instant};

use backon::{BackoffBuilder, ExponentialBackoff};
use tailrace_api::retry::OUTAGE;
use tailrace_engine::plan::StagePlan;
use tailrace_formats::{BATCH_BYTES, File, Meta, RecordsBuilder};
use tailrace_runtime::connector::{Host, Ingest, Intake, Source, now};
use tailrace_runtime::{Error, Result};

use super::intake::partition_of;

/// The part of the process that is unwell while the other side is.
const PART: &str = "feed";
/// The longest that a record waits for others to join its batch.
const LINGER: Duration = Duration::from_millis(100);
/// How long a driver that is told to stop goes on with what has reached it.
const LAST_CALL: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Arrival {
    pub key: Option<Vec<u8>>,
    pub payload: Vec<u8>,
    /// Holds a connection's CSV header.
    pub file: Option<Arc<File>>,
}

pub enum Next {
    Record(Arrival),
    Nothing,
    /// The other side has finished in good order.
    End,
}

/// After an error it is dropped, and a new one is made.
pub trait Connection {
    fn next(&mut self, wait: Duration) -> Result<Next>;

    /// All that it has given is committed.
    fn acknowledge(&mut self) -> Result<()> {
        Ok(())
    }
}

/// The source that follows a connection, and makes it again when it breaks.
pub struct Follower<'a> {
    host: Host,
    partition: u32,
    connect: Box<dyn Fn() -> Result<Box<dyn Connection + 'a>> + 'a>,
    connection: Option<Box<dyn Connection + 'a>>,
    /// When to connect again, and the pauses that follow.
    retry: (Instant, ExponentialBackoff),
    held: Vec<Arrival>,
    /// The number that the last of them got, if they may have committed.
    sent_as: Option<i64>,
}

impl Source for Follower<'_> {
    fn run(&mut self, driver: &mut dyn Ingest) -> Result<()> {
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
            let count = driver.process(records, self.partition)?;
            driver.commit(intake)?;
            (self.held, self.sent_as) = (Vec::new(), None);
            if let Some(Err(error)) = self.connection.as_mut().map(|connection| connection.acknowledge()) {
                self.fail(error)?;
            }
            let is_over = self.host.stop.is_set()
                && (count == 0 || stopped.get_or_insert_with(Instant::now).elapsed() > LAST_CALL);
            if is_over || intake == Intake::Ended {
                return Ok(());
            }
        }
    }
}

impl<'a> Follower<'a> {
    pub fn new<C: Connection + 'a>(host: &Host, plan: &StagePlan, connect: impl Fn() -> Result<C> + 'a) -> Self {
        Self {
            host: host.for_part(PART),
            partition: partition_of(&plan.stage),
            connect: Box::new(move || Ok(Box::new(connect()?))),
            connection: None,
            retry: (Instant::now(), OUTAGE.build()),
            held: Vec::new(),
            sent_as: None,
        }
    }

    fn collect(&mut self, batch: usize) -> Result<Intake> {
        if self.connection.is_none() && Instant::now() >= self.retry.0 && !self.host.stop.is_set() {
            self.connection = Some((self.connect)()?);
        }
        let Some(connection) = &mut self.connection else {
            let _ = self.host.stop.sleep(LINGER);
            return Ok(Intake::Reading);
        };
        let (mut bytes, mut first) = (0, None);
        while self.held.len() < batch && bytes < BATCH_BYTES && first.is_none_or(|at: Instant| at.elapsed() < LINGER) {
            let next = connection.next(Duration::from_millis(if self.held.is_empty() { 100 } else { 2 }))?;
            match next {
                Next::Record(arrival) => {
                    (bytes, first) = (bytes + arrival.payload.len(), first.or(Some(Instant::now())));
                    self.held.push(arrival);
                    self.retry.1 = OUTAGE.build();
                }
                Next::Nothing => break,
                Next::End if self.host.mode.watches => return Err(Error::Fault("the other side has ended".into())),
                Next::End => return Ok(Intake::Ended),
            }
        }
        self.host.clear_trouble();
        Ok(if self.held.is_empty() { Intake::CaughtUp } else { Intake::Reading })
    }

    /// What it holds is still committed, and so may come twice from a queue.
    fn fail(&mut self, error: Error) -> Result<Intake> {
        self.connection = None;
        match error {
            Error::Stopped => {}
            Error::Fault(why) if self.host.mode.retries => {
                self.host.report_fault(&why);
                self.retry.0 = Instant::now() + self.retry.1.next().unwrap_or_default();
            }
            Error::Fault(why) | Error::Fatal(why) => return Err(Error::Fatal(why)),
        }
        Ok(Intake::Reading)
    }
}
