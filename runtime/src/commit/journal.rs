//! The records of runs, and the headers that tell an archiver where a run ends.
//!
//! A run goes to one partition of each dataset. Its rows have a header that names it, and the last row's header also
//! holds its record. So readers of the topic see nothing but rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tailrace_api::{DatasetName, Run};
use tailrace_engine::names::digest;
use tailrace_engine::plan::StagePlan;
use tailrace_formats::frame::damaged;
use tailrace_log::Message;

use super::held::Held;
use crate::Result;

#[derive(Serialize, Deserialize)]
pub struct Ending {
    /// The run's row in the table of runs.
    pub row: Value,
    /// The run's rows are all that the table should hold.
    pub whole: bool,
}

impl Ending {
    /// Gives the name of a row's run, and its ending if the row is the last.
    pub fn read(header: &str) -> Result<(&str, Option<Self>)> {
        let Some((run, ending)) = header.split_once(' ') else { return Ok((header, None)) };
        Ok((run, Some(serde_json::from_str(ending).map_err(damaged)?)))
    }
}

fn row(plan: &StagePlan, run: &Run, dataset: Option<&DatasetName>) -> Value {
    let mut row = json!(run);
    (row["pipeline"], row["stage"], row["dataset"]) = (json!(plan.pipeline), json!(plan.stage), json!(dataset));
    row
}

pub fn send(out: &mut dyn FnMut(&Message) -> Result<()>, topic: &str, row: &Value) -> Result<()> {
    let key = json!(["pipeline", "stage", "id", "dataset"].map(|column| &row[column])).to_string();
    out(&Message { key: Some(key.as_bytes()), ..Message::new(topic, 0, row.to_string().as_bytes()) })
}

/// Writes how a run stands.
pub fn record(out: &mut dyn FnMut(&Message) -> Result<()>, plan: &StagePlan, run: &Run) -> Result<()> {
    let mut journals = plan.runs.iter().flat_map(|runs| &runs.journals);
    journals.try_for_each(|journal| send(out, &journal.topic, &row(plan, run, journal.dataset.as_ref())))
}

/// Keeps each dataset's latest row back, until it is known whether that is the run's last.
pub struct Marker {
    name: Arc<String>,
    /// A run that takes several transactions cannot be awaited, so only its last row is marked.
    atomic: bool,
    /// By topic.
    latest: BTreeMap<String, (DatasetName, Option<Held>)>,
    /// By topic: the keys that its table has and the run has not written, where the driver knows no earlier snapshot.
    pub stale: BTreeMap<String, HashSet<Box<[u8]>>>,
}

impl Marker {
    pub fn new(plan: &StagePlan, run: &Run, atomic: bool) -> Self {
        let journals = plan.runs.iter().flat_map(|runs| &runs.journals);
        let latest = journals.filter_map(|journal| Some((journal.fills.clone()?, (journal.dataset.clone()?, None))));
        Self {
            name: Arc::new(format!("{}-{}", run.id, &digest(&plan.stage)[..4])),
            atomic,
            latest: latest.collect(),
            stale: BTreeMap::new(),
        }
    }

    /// If it keeps the message, it gives the one before, if there was any.
    pub fn exchange(&mut self, message: &Message) -> Option<Option<Held>> {
        let (_, latest) = self.latest.get_mut(message.topic)?;
        if let Some((stale, key)) = self.stale.get_mut(message.topic).zip(message.key) {
            stale.remove(key);
        }
        let mut held = Held::of(message);
        held.origin.get_or_insert_default().run = self.atomic.then(|| self.name.clone());
        Some(latest.replace(held))
    }

    /// Gives what it has kept back. With a `run`, those rows end it.
    pub fn release(&mut self, plan: &StagePlan, run: Option<(&Run, bool)>) -> Vec<Held> {
        let marked = self.latest.values_mut().filter_map(|(dataset, latest)| {
            let mut held = latest.take()?;
            if let Some((run, whole)) = run {
                let ending = json!(Ending { row: row(plan, run, Some(dataset)), whole });
                held.origin.get_or_insert_default().run = Some(Arc::new(format!("{} {ending}", self.name)));
            }
            Some(held)
        });
        marked.collect()
    }
}
