//! Runs one case in memory. No sink outside is written, and no API is asked.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::Value;
use tailrace_api::Format;
use tailrace_engine::plan::{Input, PipelinePlan};
use tailrace_engine::planner::Replacement;
use tailrace_formats::{File, Meta, Records, RecordsBuilder};
use tailrace_log::{MemoryLog, Stress};
use tailrace_runtime::connector::Connectors;
use tailrace_runtime::{Context, Observer, Options, run_stages};
use tempfile::TempDir;
use tokio::runtime::Handle;

use super::case::{Case, Given, Row, Suite};
use super::compare;
use crate::load::Project;
use crate::report::FinalRows;
use crate::{Error, Result};

/// Makes the connectors of one run, given the body for each URL that its `http` steps ask for.
pub type MakeConnectors = fn(BTreeMap<String, String>) -> Arc<dyn Connectors>;

pub struct Rehearsal<'a> {
    case: &'a Case,
    plans: Vec<PipelinePlan>,
    topics: Vec<(String, Records)>,
    /// For each entry of `expect`: its pipeline, and its name there.
    shown: Vec<(String, String)>,
    /// Holds the lines that are given to drivers.
    files: TempDir,
}

#[derive(Default)]
struct Seen {
    rows: Mutex<BTreeMap<(String, String), FinalRows>>,
    letters: Mutex<Vec<Value>>,
}

impl Observer for Seen {
    fn row(&self, pipeline: &str, name: &str, row: &[u8], retract: bool) {
        self.rows.lock().entry((pipeline.into(), name.into())).or_default().apply(row, retract);
    }

    fn dead_letter(&self, letter: &[u8]) {
        self.letters.lock().extend(serde_json::from_slice(letter).ok());
    }
}

/// A row's `_partition`, `_key` and `_file` say where it comes from, and `_tombstone: true` leaves it without a value.
fn message(row: &Row) -> (u32, Option<String>, Option<String>, Option<String>) {
    let text = |name: &str| row.get(name).map(|value| value.as_str().map_or_else(|| value.to_string(), String::from));
    let partition = row.get("_partition").and_then(Value::as_u64).unwrap_or(0).min(1023) as u32;
    let mut fields = row.clone();
    fields.retain(|name, _| !["_partition", "_key", "_file"].contains(&name.as_str()));
    let payload = (row.get("_tombstone") != Some(&Value::Bool(true))).then(|| Value::Object(fields).to_string());
    (partition, text("_key"), text("_file"), payload)
}

fn batches(messages: impl Iterator<Item = (u32, Option<String>, Option<String>, Option<String>)>) -> Vec<Records> {
    let mut batches: Vec<(u32, RecordsBuilder)> = Vec::new();
    for ((partition, key, file, payload), sequence) in messages.zip(0..) {
        if batches.last().is_none_or(|(last, _)| *last != partition) {
            batches.push((partition, RecordsBuilder::default()));
        }
        let meta = Meta {
            sequence: Some(sequence),
            file: file.map(|name| Arc::new(File { name, ..File::default() })),
            ..Meta::default()
        };
        let (key, payload) = (key.as_deref().map(str::as_bytes), payload.as_deref().map(str::as_bytes));
        batches.last_mut().into_iter().for_each(|(_, batch)| batch.push(key, payload, meta.clone()));
    }
    batches.into_iter().map(|(partition, batch)| batch.finish(partition)).collect()
}

impl<'a> Rehearsal<'a> {
    pub fn new(suite: &Suite, case: &'a Case) -> Result<Self> {
        let within = |error| Error::Misuse(format!("{}, case {:?}: {error}", suite.file.display(), case.name));
        let (mut project, files, mut topics) = (Project::load(&suite.manifests)?, TempDir::new()?, Vec::new());
        for (number, (name, given)) in case.given.iter().enumerate() {
            let (index, name) = project.source(name).map_err(within)?;
            let source = project.manifests.pipelines[index].resource.spec.sources().find(|(other, _)| *other == name);
            let driven = source.is_some_and(|(_, source)| source.is_driven());
            let mut topic = |records: Vec<Records>, format| {
                topics.extend(records.into_iter().map(|records| (format!("given-{number}"), records)));
                Replacement::Topic { name: format!("given-{number}"), format }
            };
            let replacement = match given {
                Given::Rows(rows) => topic(batches(rows.iter().map(message)), Some(Format::Json)),
                Given::Lines(lines) if !driven => {
                    topic(batches(lines.iter().map(|line| (0, None, None, Some(line.clone())))), None)
                }
                Given::Lines(lines) => {
                    let path = files.path().join(number.to_string()).join(&name);
                    path.parent()
                        .map_or(Ok(()), std::fs::create_dir)
                        .and_then(|()| std::fs::write(&path, lines.join("\n")))?;
                    Replacement::Files(vec![path.display().to_string()])
                }
                Given::Files { files } => {
                    Replacement::Files(files.iter().map(|path| suite.beside(path).display().to_string()).collect())
                }
            };
            project.overrides[index].sources.insert(name, replacement);
        }
        project.close_off();
        let shown = case.expect.keys().map(|name| project.print(name)).collect::<Result<_>>().map_err(within)?;
        let mut plans = project.plan(project.catalog("default"))?;
        for stage in plans.iter_mut().flat_map(|plan| &mut plan.stages) {
            stage.delivery = None;
            if matches!(stage.segments[0].input, Input::Pull(_) | Input::Feed(_)) {
                stage.segments[0].input = Input::Files(Vec::new());
            }
        }
        Ok(Self { case, plans, topics, shown, files })
    }

    /// What differs from the expected, under the first conditions where anything does.
    pub fn check(&self, connectors: MakeConnectors, runtime: &Handle) -> Result<Vec<String>> {
        let (differences, records) = self.run(Stress::default(), connectors, runtime)?;
        if !differences.is_empty() || !self.case.stress || records > STRESSED_UP_TO {
            return Ok(differences);
        }
        for stress @ Stress { partitions, batch, restore } in STRESSES {
            let (differences, _) = self.run(stress, connectors, runtime)?;
            if !differences.is_empty() {
                let restores = if restore { " and a restore after each" } else { "" };
                let when = format!(
                    "it passes in one batch, but not with {partitions} partitions, batches of {batch}{restores}"
                );
                return Ok([vec![when], differences].concat());
            }
        }
        Ok(Vec::new())
    }

    /// Gives what differs from the expected, and the most records that a stage read.
    fn run(&self, stress: Stress, connectors: MakeConnectors, runtime: &Handle) -> Result<(Vec<String>, u64)> {
        let (log, seen) = (MemoryLog::new(&self.plans, stress), Arc::new(Seen::default()));
        self.topics.iter().for_each(|(topic, records)| log.fill(topic, records.clone()));
        let responses = self.case.responses.iter().map(|(url, body)| (url.clone(), body.to_string())).collect();
        let options =
            Options { snapshot_after: 0, keys: crate::keys::derived("test", &self.plans), ..Options::default() };
        let mut cx = Context::in_memory(log, connectors(responses), runtime.clone(), options)?;
        cx.observer = Some(seen.clone());
        let stages = || self.plans.iter().flat_map(|plan| &plan.stages);
        if let Err(error) = run_stages(&cx, stages().map(|stage| (stage, None)).collect()) {
            let folders = (0..self.case.given.len()).map(|number| format!("{}/{number}/", self.files.path().display()));
            return Ok((vec![folders.fold(error.to_string(), |text, folder| text.replace(&folder, "given."))], 0));
        }
        let mut differences = Vec::new();
        for ((name, expected), shown) in self.case.expect.iter().zip(&self.shown) {
            let actual = seen.rows.lock().remove(shown).unwrap_or_default();
            if actual.strays > 0 {
                differences.push(format!("{name}: {} rows were taken back that had not been sent", actual.strays));
            }
            differences.extend(compare::rows(name, expected, &actual.rows()));
        }
        differences.extend(compare::letters(&self.case.dead_letters, &seen.letters.lock()));
        Ok((
            differences,
            stages().map(|stage| cx.metrics.totals(&stage.pipeline, &stage.stage).records_in).max().unwrap_or(0),
        ))
    }
}

/// Beyond this many records, a restore after each would take too long.
const STRESSED_UP_TO: u64 = 1000;

/// After a plain run, a case must pass under each of these too.
const STRESSES: [Stress; 3] = [
    Stress { partitions: 1, batch: 1, restore: true },
    Stress { partitions: 3, batch: 7, restore: true },
    Stress { partitions: 4, batch: 2, restore: false },
];
