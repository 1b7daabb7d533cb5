//! When a driver reads its source: once, on a trigger, or on its schedule. A run stays due until it has succeeded.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tailrace_api::Run;
use tailrace_engine::schedule::Schedule;

use crate::log::Reader;
use crate::run::driver::Driver;
use crate::run::handler::Intake;
use crate::{Error, Result, now};

const NAME: &str = "agenda";
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

#[derive(Serialize, Deserialize)]
struct Done {
    /// The times of the schedule up to this one need no run.
    until: i64,
    once: bool,
    trigger: Option<String>,
}

pub struct Agenda {
    schedule: Schedule,
    /// Whether the first run waits for nothing.
    eager: bool,
    done: Done,
    triggers: Option<Box<dyn Reader>>,
    trigger: Option<String>,
    /// After a failure: when to try again, and the pause before that.
    retry: Option<(Instant, Duration)>,
}

impl Agenda {
    pub fn load(driver: &mut Driver) -> Result<Self> {
        let (cx, plan) = (driver.transaction.cx, driver.transaction.plan);
        let runs = plan.runs.as_ref().filter(|_| cx.log.is_durable());
        let lines = runs.map_or(&[][..], |runs| &runs.schedule);
        let done = driver.positions.get(NAME)?.unwrap_or(Done { until: now(), once: false, trigger: None });
        driver.positions.set(&mut driver.transaction, NAME, &done)?;
        driver.commit(Intake::Reading)?;
        let triggers = runs.and_then(|runs| runs.triggers.as_ref()).map(|topic| cx.log.follow("", topic, &[]));
        Ok(Self {
            schedule: Schedule::new(lines).map_err(Error::Fatal)?,
            // A replay has emptied the table.
            eager: lines.is_empty() || plan.generation > 0,
            trigger: done.trigger.clone(),
            triggers: triggers.transpose()?,
            retry: None,
            done,
        })
    }

    /// Waits a little, and gives the run that is due.
    pub fn due(&mut self, driver: &mut Driver, wait: Duration) -> Result<Option<Run>> {
        if let Some(triggers) = &mut self.triggers {
            for records in triggers.poll(wait)? {
                let last = records.payloads.iter().flatten().last().map(|text| String::from_utf8_lossy(text).into());
                self.retry.take_if(|_| last != self.trigger);
                self.trigger = last;
            }
            // An earlier trigger that is still in the topic has been answered.
            if !triggers.caught_up() {
                return Ok(None);
            }
        }
        let cause = match () {
            () if self.retry.is_some_and(|(time, _)| Instant::now() < time) => return Ok(None),
            () if self.trigger != self.done.trigger => "trigger",
            () if self.eager && !self.done.once => "start",
            () if self.schedule.after(self.done.until).is_some_and(|time| time <= now()) => "schedule",
            () => return Ok(None),
        };
        Ok(Some(Run { trigger: self.trigger.clone().filter(|_| cause == "trigger"), ..driver.new_run(cause) }))
    }

    /// To be committed with the run. Times of the schedule that passed during it are skipped.
    pub fn succeed(&mut self, driver: &mut Driver) -> Result<()> {
        (self.done, self.retry) = (Done { until: now(), once: true, trigger: self.trigger.clone() }, None);
        driver.positions.set(&mut driver.transaction, NAME, &self.done)
    }

    pub fn fail(&mut self) {
        let pause = self.retry.map_or(Duration::from_secs(2), |(_, pause)| (2 * pause).min(LONGEST_PAUSE));
        self.retry = Some((Instant::now() + pause, pause));
    }
}
