//! What a run shows: rows on standard output, dead letters in a file, and a summary on standard error.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::time::Duration;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use serde_json::{Map, Value};
use tailrace_engine::plan::{DELETED, Op, PipelinePlan};
use tailrace_project::{FinalRows, describe};
use tailrace_runtime::{Metrics, Observer, Stop};

use super::args::Args;
use crate::progress::Progress;
use crate::table::{Form, MOST_ROWS, table};

const LETTERS_SHOWN: usize = 3;

struct Streams {
    stdout: BufWriter<Stdout>,
    /// Rows that cannot be printed before the end.
    held: Option<FinalRows>,
    not_held: usize,
    letters: Option<BufWriter<File>>,
    first_letters: Vec<Value>,
    failure: Option<io::Error>,
}

pub struct Output {
    streams: Mutex<Streams>,
    keyed: bool,
    table: bool,
    /// Whether the run goes on until it is stopped, so that nothing may wait in a buffer.
    live: bool,
    stop: Stop,
    progress: Option<Progress>,
}

impl Output {
    pub fn new(args: &Args, plans: &[PipelinePlan], stop: Stop) -> Result<Self> {
        let mut steps =
            plans.iter().flat_map(|plan| &plan.stages).flat_map(|stage| &stage.segments).flat_map(|s| &s.steps);
        let (keyed, live) = (steps.any(|step| matches!(step.op, Op::Print { keyed: true, .. })), args.kafka.is_some());
        let open = |path: &std::path::PathBuf| {
            let file = File::options().create(true).write(true).append(live).truncate(!live).open(path);
            file.map(BufWriter::new).with_context(|| format!("cannot write {}", path.display()))
        };
        let table = !live && args.output.map_or(io::stdout().is_terminal(), |form| form == Form::Text);
        // Rows that are printed as they come would tear it.
        let progress = (!live && (table || !io::stdout().is_terminal())).then(|| Progress::new("running"));
        let streams = Streams {
            stdout: BufWriter::new(io::stdout()),
            held: (table || (keyed && !live)).then(FinalRows::default),
            not_held: 0,
            letters: args.dead_letters.as_ref().map(open).transpose()?,
            first_letters: Vec::new(),
            failure: None,
        };
        Ok(Self { streams: Mutex::new(streams), keyed, table, live, stop, progress })
    }

    fn line(&self, to: &mut impl Write, parts: [&[u8]; 2]) -> io::Result<()> {
        let mut line = parts.concat();
        line.iter_mut().filter(|byte| matches!(byte, b'\n' | b'\r')).for_each(|byte| *byte = b' ');
        line.push(b'\n');
        to.write_all(&line).and_then(|()| if self.live { to.flush() } else { Ok(()) }).inspect_err(|_| self.stop.set())
    }

    pub fn finish(&self, plans: &[PipelinePlan], metrics: &Metrics, took: Duration) -> Result<()> {
        let streams = &mut *self.streams.lock();
        self.progress.iter().for_each(Progress::clear);
        streams.failure.take().map_or(Ok(()), Err)?;
        let rows = streams.held.as_ref().map(FinalRows::rows).unwrap_or_default();
        if !self.table {
            rows.iter().try_for_each(|row| self.line(&mut streams.stdout, [row, b""]))?;
        } else if !rows.is_empty() {
            writeln!(streams.stdout, "{}", tabulate(&rows[..rows.len().min(MOST_ROWS)]))?;
            if let more @ 1.. = streams.not_held + rows.len().saturating_sub(MOST_ROWS) {
                writeln!(streams.stdout, "… and {more} more rows; redirect the output to get all, as JSON lines")?;
            }
        }
        streams.stdout.flush()?;
        streams.letters.as_mut().map_or(Ok(()), Write::flush)?;

        let mut dead = 0;
        for stage in plans.iter().flat_map(|plan| &plan.stages) {
            let totals = metrics.totals(&stage.pipeline, &stage.stage);
            let (read, given, letters) = (totals.records_in, totals.records_out, totals.dead_letters);
            eprintln!("{}/{}: {read} in, {given} out, {letters} dead letters", stage.pipeline, stage.stage);
            dead += letters as usize;
        }
        streams.first_letters.iter().for_each(|letter| eprintln!("dead letter: {}", describe(letter)));
        if dead > LETTERS_SHOWN && streams.letters.is_none() {
            eprintln!("--dead-letters FILE keeps all {dead}");
        }
        eprintln!("done in {:.2} s", took.as_secs_f64());
        Ok(())
    }
}

impl Observer for Output {
    fn row(&self, _: &str, _: &str, row: &[u8], retract: bool) {
        let streams = &mut *self.streams.lock();
        let result = match &mut streams.held {
            Some(held) if self.keyed || held.added < MOST_ROWS => return held.apply(row, retract),
            Some(_) => return streams.not_held += 1,
            None if retract => {
                self.line(&mut streams.stdout, [&row[..row.len() - 1], format!(",\"{DELETED}\":true}}").as_bytes()])
            }
            None => self.line(&mut streams.stdout, [row, b""]),
        };
        streams.failure = streams.failure.take().or(result.err());
    }

    fn reading(&self, file: &str, done: u64, size: u64) {
        self.progress.iter().for_each(|progress| progress.reading(file, done, size));
    }

    fn dead_letter(&self, letter: &[u8]) {
        let streams = &mut *self.streams.lock();
        if streams.first_letters.len() < LETTERS_SHOWN {
            streams.first_letters.extend(serde_json::from_slice(letter).ok());
        }
        let result = streams.letters.as_mut().map_or(Ok(()), |file| self.line(file, [letter, b""]));
        streams.failure = streams.failure.take().or(result.err());
    }
}

fn tabulate(rows: &[&[u8]]) -> comfy_table::Table {
    let raw = |row: &[u8]| Map::from_iter([("record".into(), String::from_utf8_lossy(row).into())]);
    let rows: Vec<Map<String, Value>> =
        rows.iter().map(|row| serde_json::from_slice(row).unwrap_or_else(|_| raw(row))).collect();
    let names: Map<String, Value> = rows.iter().flatten().map(|(name, _)| (name.clone(), Value::Null)).collect();
    let has_numbers = |name: &str| rows.iter().any(|row| row.get(name).is_some_and(Value::is_number));
    let cell = |value: Option<&Value>| match value {
        None | Some(Value::Null) => String::new(),
        Some(Value::String(text)) => text.clone(),
        Some(other) => other.to_string(),
    };
    let cells = rows.iter().map(|row| names.keys().map(|name| cell(row.get(name))).collect()).collect();
    table(&names.keys().map(|name| (&**name, has_numbers(name))).collect::<Vec<_>>(), cells)
}
