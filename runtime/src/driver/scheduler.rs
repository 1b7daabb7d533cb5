//! When a driver reads its source: once, on a trigger, or on its schedule.

use std::time::{Duration, Instant};

use backon::{BackoffBuilder, ExponentialBackoff};
use serde::{Deserialize, Serialize};
use tailrace_api::retry::RUN;
use tailrace_engine::plan::StagePlan;
use tailrace_engine::schedule::Schedule;
use tailrace_log::{Reader, now};

use crate::context::Context;
use crate::{Error, Result};

/// What needs no further run. It is stored among the positions.
#[derive(Serialize, Deserialize)]
pub struct Done {
    /// The times of the schedule up to this one.
    until: i64,
    once: bool,
    trigger: Option<String>,
}

impl Done {
    pub fn nothing(until: i64) -> Self {
        Self { until, once: false, trigger: None }
    }
}

/// Says when a run is due. It stays due until one has succeeded, however often the driver starts again.
pub struct Scheduler {
    schedule: Schedule,
    /// Whether the first run waits for nothing.
    eager: bool,
    done: Done,
    triggers: Option<Box<dyn Reader>>,
    trigger: Option<String>,
    /// After a failure: when to try again, and the pauses that follow.
    retry: Option<(Instant, ExponentialBackoff)>,
}

impl Scheduler {
    pub fn new(cx: &Context, plan: &StagePlan, done: Done) -> Result<Self> {
        let runs = plan.runs.as_ref().filter(|_| cx.mode.watches);
        let lines = runs.map_or(&[][..], |runs| &runs.schedule);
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

    /// Waits a little. Gives the cause of the run that is due, with the trigger if that is one.
    pub fn due(&mut self, wait: Duration) -> Result<Option<(&'static str, Option<String>)>> {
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
        Ok(match () {
            () if self.retry.as_ref().is_some_and(|(time, _)| Instant::now() < *time) => None,
            () if self.trigger != self.done.trigger => Some(("trigger", self.trigger.clone())),
            () if self.eager && !self.done.once => Some(("start", None)),
            () if self.schedule.after(self.done.until).is_some_and(|time| time <= now()) => Some(("schedule", None)),
            () => None,
        })
    }

    /// Gives what is to be committed with the run. Times of the schedule that passed during it are skipped.
    pub fn succeed(&mut self) -> &Done {
        (self.done, self.retry) = (Done { until: now(), once: true, trigger: self.trigger.clone() }, None);
        &self.done
    }

    pub fn postpone(&mut self) {
        let (time, pauses) = self.retry.get_or_insert_with(|| (Instant::now(), RUN.build()));
        *time = Instant::now() + pauses.next().unwrap_or_default();
    }
}
