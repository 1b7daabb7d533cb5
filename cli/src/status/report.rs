//! Lays out the status of pipelines and zones: tables, and below them each problem in full.

use chrono::{DateTime, Utc};
use comfy_table::presets::NOTHING;
use comfy_table::{Cell, CellAlignment, Color, Table};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::ResourceExt;
use serde::Serialize;
use serde_json::{Value, json};
use tailrace_api::{Pipeline, RunState, StageStatus, Zone};
use tailrace_project::printable;

/// For so many seconds, a dead letter or a restart is worth a line.
const RECENT: i64 = 3600;
const UNSEEN: &str = "the operator has not looked at this spec yet; does it run?";

pub struct Report {
    pub pipelines: Vec<Pipeline>,
    pub zones: Vec<Zone>,
    /// There is none for all of them.
    pub namespace: Option<String>,
    pub detailed: bool,
}

#[derive(Serialize)]
struct Problem {
    about: String,
    reason: String,
    message: String,
}

fn since(seconds: i64) -> i64 {
    Utc::now().timestamp() - seconds
}

fn since_text(time: &str) -> i64 {
    time.parse::<DateTime<Utc>>().map_or(i64::MAX, |time| since(time.timestamp()))
}

fn span(seconds: i64) -> String {
    match seconds.max(0) {
        seconds @ ..120 => format!("{seconds}s"),
        seconds @ ..7200 => format!("{}m", seconds / 60),
        seconds @ ..172_800 => format!("{}h", seconds / 3600),
        seconds => format!("{}d", seconds / 86_400),
    }
}

fn known(figure: Option<impl ToString>) -> String {
    figure.map_or("-".into(), |figure| figure.to_string())
}

fn stages(pipeline: &Pipeline) -> &[StageStatus] {
    pipeline.status.as_ref().map_or(&[], |status| &status.stages)
}

/// The columns from `numbers` on are set to the right. STATE is coloured.
fn table(header: &[&str], numbers: usize, rows: Vec<Vec<String>>, colours: bool) -> String {
    let cell = |(text, name): (&String, &&str)| match &**text {
        _ if *name != "STATE" || !colours => Cell::new(printable(text)),
        "Running" | "Ready" | "Succeeded" => Cell::new(text).fg(Color::Green),
        "Sleeping" | "Suspended" | "Starting" | "Progressing" => Cell::new(text),
        "Behind" | "Waiting" | "Draining" | "Incomplete" => Cell::new(text).fg(Color::Yellow),
        _ => Cell::new(printable(text)).fg(Color::Red),
    };
    let mut table = Table::new();
    table.load_preset(NOTHING).set_header(header);
    table.add_rows(rows.iter().map(|row| row.iter().zip(header).map(cell).collect::<Vec<_>>()));
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 3));
        column.set_cell_alignment(if index < numbers { CellAlignment::Left } else { CellAlignment::Right });
    }
    if rows.is_empty() { String::new() } else { table.trim_fmt() + "\n" }
}

impl Report {
    fn name(&self, object: &impl ResourceExt) -> String {
        match self.namespace {
            Some(_) => object.name_any(),
            None => format!("{}/{}", object.namespace().unwrap_or_default(), object.name_any()),
        }
    }

    fn problems(&self) -> Vec<Problem> {
        let mut problems = Vec::new();
        let mut add = |about: &str, reason: &str, message: &str| {
            problems.push(Problem { about: about.into(), reason: reason.into(), message: message.into() });
        };
        let is_wrong =
            |ready: &&Condition| ready.status != "True" && !["Progressing", "Suspended"].contains(&&*ready.reason);
        for pipeline in &self.pipelines {
            let (name, status) = (self.name(pipeline), pipeline.status.clone().unwrap_or_default());
            if !pipeline.is_observed() {
                add(&name, "Unseen", UNSEEN);
            }
            // The stages tell of that themselves, and all of them do.
            if let Some(ready) = status.condition("Ready").filter(is_wrong).filter(|ready| ready.reason != "Failing") {
                add(&name, &ready.reason, &ready.message);
            }
            for stage in &status.stages {
                let about = format!("{name}/{}", stage.name);
                stage.message.iter().for_each(|message| add(&about, &format!("{:?}", stage.state), message));
                let last_run =
                    stage.runs.iter().rfind(|run| run.state != RunState::Running).filter(|_| stage.message.is_none());
                if let Some((run, error)) = last_run.and_then(|run| Some((run, run.error.as_ref()?))) {
                    add(&about, &format!("Run{:?}", run.state), error);
                }
                let restart =
                    stage.history.iter().rfind(|event| event.reason != "Scaled").filter(|_| stage.message.is_none());
                if let Some(restart) = restart.filter(|restart| since(restart.time.0.as_second()) < RECENT) {
                    add(&about, &restart.reason, &format!("at {}, {}", restart.time.0, restart.message));
                }
                if let Some(letter) =
                    stage.last_dead_letter.as_ref().filter(|last| self.detailed || since_text(&last.time) < RECENT)
                {
                    let (time, why) =
                        (letter.time.get(..19).unwrap_or_default(), letter.reason.as_ref().unwrap_or(&letter.cause));
                    add(&about, "DeadLetters", &format!("the last at {time}Z, in {}: {why}", letter.step));
                }
            }
        }
        for zone in &self.zones {
            match zone.status.iter().flat_map(|status| &status.conditions).next() {
                None => add(&format!("zone {}", self.name(zone)), "Unseen", UNSEEN),
                Some(ready) if is_wrong(&ready) => {
                    add(&format!("zone {}", self.name(zone)), &ready.reason, &ready.message)
                }
                Some(_) => {}
            }
        }
        problems
    }

    pub fn json(&self) -> Value {
        let pipelines = self
            .pipelines
            .iter()
            .map(|it| json!({"namespace": it.namespace(), "name": it.name_any(), "status": it.status}));
        let zones = self.zones.iter().map(
            |it| json!({"namespace": it.namespace(), "name": it.name_any(), "tier": it.spec.tier, "status": it.status}),
        );
        json!({"problems": self.problems(), "pipelines": pipelines.collect::<Value>(), "zones": zones.collect::<Value>()})
    }

    fn stage_rows(&self, pipeline: &Pipeline) -> Vec<Vec<String>> {
        let ready = pipeline.status.as_ref().and_then(|status| status.condition("Ready"));
        let row = |stage: &StageStatus| {
            let (state, pods) = (format!("{:?}", stage.state), format!("{}/{}", stage.ready_replicas, stage.replicas));
            let figures =
                [known(stage.rate), known(stage.lag), known(stage.lag_seconds.map(span)), stage.restarts.to_string()];
            [self.name(pipeline), stage.name.clone(), state, pods].into_iter().chain(figures).collect()
        };
        match stages(pipeline) {
            [] => vec![vec![self.name(pipeline), "-".into(), ready.map_or("Unseen", |ready| &ready.reason).into()]],
            all => all.iter().map(row).collect(),
        }
    }

    fn zone_row(&self, zone: &Zone) -> Vec<String> {
        let status = zone.status.clone().unwrap_or_default();
        let stored = || status.datasets.iter().filter(|entry| entry.version.is_some());
        let updated = stored().filter_map(|entry| Some(since(entry.updated.as_ref()?.0.as_second()))).min();
        vec![
            self.name(zone),
            zone.spec.tier.to_string(),
            status.conditions.first().map_or("Unseen", |ready| &ready.reason).into(),
            status.dataset_count.to_string(),
            known(stored().filter_map(|entry| entry.rows).reduce(|a, b| a + b)),
            known(
                stored()
                    .filter_map(|entry| entry.bytes)
                    .reduce(|a, b| a + b)
                    .map(|bytes| indicatif::HumanBytes(bytes as u64)),
            ),
            known(status.archiver.as_ref().and_then(|archiver| archiver.lag)),
            known(updated.map(|seconds| span(seconds) + " ago")),
        ]
    }

    /// The history and the runs of all stages, oldest first.
    fn past(&self, colours: bool) -> [String; 2] {
        let all = || self.pipelines.iter().filter(|_| self.detailed).flat_map(stages);
        let mut history: Vec<_> =
            all().flat_map(|stage| stage.history.iter().map(move |event| (stage, event))).collect();
        history.sort_by_key(|(_, event)| event.time.0);
        let history = history.into_iter().map(|(stage, event)| {
            vec![span(since(event.time.0.as_second())), stage.name.clone(), event.reason.clone(), event.message.clone()]
        });
        let mut runs: Vec<_> = all().flat_map(|stage| stage.runs.iter().map(move |run| (stage, run))).collect();
        runs.sort_by_key(|(_, run)| run.id);
        let runs = runs.into_iter().map(|(stage, run)| {
            let (started, of) = (span(since_text(&run.started)), run.file.clone().unwrap_or_else(|| run.cause.clone()));
            vec![
                started,
                stage.name.clone(),
                format!("{:?}", run.state),
                of,
                run.records.to_string(),
                run.rejected.to_string(),
            ]
        });
        [
            table(&["AGO", "STAGE", "EVENT", "MESSAGE"], 4, history.collect(), colours),
            table(&["AGO", "STAGE", "STATE", "RUN", "RECORDS", "REJECTED"], 4, runs.collect(), colours),
        ]
    }

    pub fn text(&self, terminal: bool) -> String {
        if self.pipelines.is_empty() && self.zones.is_empty() {
            let place = self.namespace.as_ref().map_or("the cluster".into(), |name| format!("the namespace {name}"));
            return format!("There is no Pipeline and no Zone in {place}.\n");
        }
        let colours = terminal && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        let stages = self.pipelines.iter().flat_map(|pipeline| self.stage_rows(pipeline)).collect();
        let zones = self.zones.iter().map(|zone| self.zone_row(zone)).collect();
        let line = |Problem { about, reason, message }: &Problem| {
            format!("{about}: {reason}: {}\n", message.lines().map(printable).collect::<Vec<_>>().join("\n    "))
        };
        let [history, runs] = self.past(colours);
        let parts = [
            table(&["PIPELINE", "STAGE", "STATE", "PODS", "RATE/S", "LAG", "OLDEST", "RESTARTS"], 3, stages, colours),
            table(&["ZONE", "TIER", "STATE", "DATASETS", "ROWS", "SIZE", "LAG", "UPDATED"], 3, zones, colours),
            history,
            runs,
            self.problems().iter().map(line).collect(),
        ];
        parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n")
    }
}
