//! Plans where a stage's or table's records come from, and how they are decoded.

use arrow::datatypes::DataType;
use tailrace_api::{DatasetName, Format, Path, Source, SourceKind, TopicKind, did_you_mean};

use super::context::Planner;
use super::decoding::Reading;
use super::exposure::{decoded, whole};
use super::fault::Planned;
use super::stream::Stream;
use super::{Replacement, driver};
use crate::names::{dataset_topic, runs_topic};
use crate::plan::{Decoding, Feed, History, Input, Pull, Start, TablePlan};
use crate::schema::Columns;
use crate::settings::DatasetTime;

pub(super) struct Opened {
    pub input: Input,
    /// What arrives, before any decoding.
    pub stream: Stream,
    /// Another stage's rows need none.
    pub decoding: Option<Decoding>,
    /// The key that the source gives, or that its dataset has.
    pub key: Vec<String>,
    /// That of its dataset.
    pub time: Option<DatasetTime>,
}

impl Planner<'_> {
    pub fn history(&self, dataset: &DatasetName, generation: i32) -> History {
        History { dataset: dataset.clone(), generation, wake_topic: runs_topic(&self.catalog.namespace, &dataset.zone) }
    }

    pub fn dataset_input(&self, dataset: &DatasetName, generation: i32, start: Start) -> Input {
        let history = self.catalog.is_stored(&dataset.zone).then(|| self.history(dataset, generation));
        Input::Topic { name: dataset_topic(&self.catalog.namespace, dataset, generation), start, history }
    }

    /// `name` is that of the stage or table.
    pub fn open(
        &mut self,
        name: &str,
        source: &Source,
        replacement: Option<&Replacement>,
        at: &Path,
    ) -> Planned<Opened> {
        let (mut stream, mut written, mut origin) = (Stream::default(), None, None);
        driver::check(source, at)?;
        let input = match source.kind().map_err(|fault| at.problem(fault))? {
            SourceKind::Kafka(kafka) => {
                let start =
                    start(&kafka.start_from).map_err(|fault| at.join("kafka").join("startFrom").problem(fault))?;
                origin = Some(format!("kafka {}", kafka.topic));
                Input::Topic { name: kafka.topic.clone(), start, history: None }
            }
            SourceKind::Dataset(dataset) => {
                let at = at.join("dataset");
                stream.provenance = self.catalog.zone(dataset, &at)?.map(|zone| (zone.tier, dataset.clone()));
                written = self.dataset(dataset, &at)?;
                if written.is_none() && (self.catalog.complete || (source.schema.is_none() && replacement.is_none())) {
                    return Err(Some(at.problem(self.unwritten(dataset)).waiting()));
                }
                (origin, stream.generation) = (Some(dataset.to_string()), written.as_ref().map_or(0, |w| w.generation));
                let input = self.dataset_input(dataset, stream.generation, Start::Earliest);
                // A table may have no topic: it was promoted, or has outlived its broker.
                let orphan = self.catalog.datasets.get(dataset).is_some_and(|known| known.writer.is_none());
                if let Some(topic) = input.topic().filter(|_| orphan && input.history().is_some()) {
                    self.add_topic(topic, self.spec.partitions, TopicKind::Dataset { retention: None });
                }
                input
            }
            SourceKind::Stage(stage) => {
                let built = self.stage(stage, &at.join("stage"))?;
                if replacement.is_some() {
                    written = Some(built.stream.content().map_err(|fault| at.problem(fault))?);
                    origin = Some(format!("stage {stage}"));
                } else {
                    stream = built.stream;
                }
                Input::Link { topic: built.outlet.to(name, None), sides: 1, typed: stream.columns.is_some() }
            }
            outside => {
                let (input, what) = driver::input(outside, source, at)?;
                origin = Some(if matches!(input, Input::Upload | Input::Feed(Feed::Listen)) {
                    format!("{what} {}-{name}", self.name)
                } else {
                    what
                });
                input
            }
        };
        if let Some(origin) = origin {
            (stream.roots, stream.sources) = (whole(&origin), [origin].into());
        }
        let (input, format) = match replacement {
            Some(Replacement::Files(paths)) => (Input::Files(paths.clone()), None),
            Some(Replacement::Topic { name, format }) => {
                (Input::Topic { name: name.clone(), start: Start::Earliest, history: None }, *format)
            }
            None => (input, None),
        };
        match &input {
            Input::Link { .. } => {}
            Input::Topic { name, .. } => stream.origin = format!("the topic {name}"),
            Input::Upload => stream.origin = "uploads".into(),
            Input::Pull(_) => stream.origin = "runs".into(),
            Input::Feed(_) => stream.origin = "a feed".into(),
            // A glob has no end, so it can be changed.
            Input::Files(paths) if paths.iter().all(|path| path.contains('*')) => stream.origin = "files".into(),
            Input::Files(paths) => stream.origin = paths.join(", "),
        }
        let key = match &written {
            Some(written) if !written.key.is_empty() && !source.key.is_empty() && source.key != written.key => {
                return Err(Some(
                    at.join("key").problem(format!("the dataset is keyed by {}", written.key.join(", "))),
                ));
            }
            Some(written) if source.key.is_empty() => written.key.clone(),
            _ => source.key.clone(),
        };
        if matches!(input, Input::Link { .. }) {
            check_link(source, &stream, at)?;
        }
        let decoding = match stream.columns {
            Some(_) => None,
            None => {
                let (written, replaced) = (written.as_ref(), replacement.is_some());
                Some(self.decoding(&Reading { source, input: &input, written, format, replaced }, at)?)
            }
        };
        if let (Some(dataset), Some(written), Some(decoding)) = (&source.dataset, &written, &decoding) {
            stream.roots = self.protect_read(dataset, written, decoding, &at.join("dataset"))?;
        }
        stream.format = decoding.as_ref().map_or(Format::Json, |decoding| decoding.format);
        stream.repeats |= input.is_read_again() || source.snapshot;
        Ok(Opened { input, stream, decoding, key, time: written.and_then(|written| written.time) })
    }

    fn unwritten(&self, dataset: &DatasetName) -> String {
        let known = self.catalog.datasets.keys().chain(self.spec.writes()).map(ToString::to_string);
        let hint = Some(did_you_mean(&dataset.to_string(), known)).filter(|hint| hint.ends_with('?'));
        match self.catalog.complete {
            true => format!("waiting for a pipeline that writes {dataset}{}", hint.unwrap_or_default()),
            false => format!(
                "no pipeline here writes {dataset}{}",
                hint.as_deref().unwrap_or("; add its writer's manifest, or give this source a schema")
            ),
        }
    }

    pub fn plan_table(&mut self, index: usize) -> Planned<(TablePlan, Stream)> {
        let (table, root) = (&self.spec.tables[index], Path::spec().join("tables").join(index));
        let (source, at) = (&table.source, root.join("source"));
        let misplaced = [
            ("stage", source.stage.is_some(), "publish the stage's rows to a dataset, and read that"),
            ("upload", source.upload.is_some(), "let a stage take the upload into a dataset, and read that"),
            ("publishRaw", source.publish_raw.is_some(), "use a stage for that"),
            ("snapshot", source.snapshot, "let a stage take the snapshots into a dataset, and read that"),
            ("schedule", !source.schedule.is_empty(), "let a stage take the runs into a dataset, and read that"),
            ("time", source.time.is_some(), "a look-up sees the table as it is now"),
            ("key", !source.key.is_empty(), "its key stands beside its name"),
        ];
        if let Some((field, _, hint)) = misplaced.iter().find(|(_, set, _)| *set) {
            return Err(Some(at.join(field).problem(format!("a table's source cannot have this; {hint}"))));
        }
        if table.name == crate::sql::INPUT {
            return Err(Some(root.join("name").problem("`input` is the name of a step's rows; choose another")));
        }
        // Where a stage has the same name, that is the one whose source is replaced.
        let is_stage = self.spec.stages.iter().any(|stage| stage.name == table.name);
        let replacement = self.overrides.sources.get(&table.name).filter(|_| !is_stage);
        let Opened { input, mut stream, decoding, key: dataset_key, .. } =
            self.open(&table.name, source, replacement, &at)?;
        if matches!(&input, Input::Pull(pull) if !matches!(pull, Pull::Url(_))) || source.is_fed() {
            return Err(Some(
                at.problem("a table cannot poll; let a stage take this source into a dataset, and read that"),
            ));
        }
        if matches!(input, Input::Topic { start: Start::Latest | Start::At(_), .. }) {
            return Err(Some(at.join("kafka").join("startFrom").problem("a table is always read from the start")));
        }
        let mut decoding = decoding.unwrap_or_default();
        let columns = decoding.columns.clone().ok_or_else(|| at.problem("a table needs a schema"))?;
        let key = columns.find_all(&table.key).map_err(|fault| root.join("key").problem(fault))?;
        decoding.key =
            if dataset_key.is_empty() { key.clone() } else { columns.find_all(&dataset_key).unwrap_or_default() };
        if decoding.key.len() != key.len() || !key.iter().all(|column| decoding.key.contains(column)) {
            return Err(Some(root.join("key").problem(format!("the dataset is keyed by {}", dataset_key.join(", ")))));
        }
        let deleted = deleted_column(source, &columns, &at)?;
        let replayed = source.dataset.as_ref().filter(|_| stream.generation > 0 && replacement.is_none());
        let after = replayed.map(|dataset| self.readings_before(dataset, &at)).transpose()?.unwrap_or_default();
        stream.roots = decoded(&stream.roots, &decoding);
        Ok((TablePlan { name: table.name.clone(), input, decoding, deleted, columns, key, after }, stream))
    }
}

pub(super) fn start(text: &str) -> Result<Start, String> {
    match text {
        "earliest" => Ok(Start::Earliest),
        "latest" => Ok(Start::Latest),
        _ => arrow::compute::kernels::cast_utils::string_to_datetime(&chrono::Utc, text)
            .map(|time| Start::At(time.timestamp_millis()))
            .map_err(|_| format!("expected earliest, latest or a time such as 2026-01-31T00:00:00Z, found {text:?}")),
    }
}

fn check_link(source: &Source, stream: &Stream, at: &Path) -> Planned<()> {
    let (typed, keyed) = (stream.columns.is_some(), stream.keyed.is_some());
    if typed && source.dialect != Default::default() {
        return Err(Some(at.problem("the other stage's rows are decoded already, so no way of reading applies")));
    }
    let misplaced = [
        ("format", source.format.is_some_and(|format| format != Format::Json), "are decoded already"),
        ("header", source.header.is_some(), "are decoded already"),
        ("schema", typed && source.schema.is_some(), "have types already; change them with a sql step"),
        ("aliases", typed && !source.aliases.is_empty(), "have names already; change them with a sql step"),
        ("key", keyed && !source.key.is_empty(), "are keyed already"),
        ("time", keyed && source.time.is_some(), "are keyed; set the time where they enter the pipeline"),
    ];
    match misplaced.iter().find(|(_, set, _)| *set) {
        Some((field, _, why)) => Err(Some(at.join(field).problem(format!("the other stage's rows {why}")))),
        None => Ok(()),
    }
}

pub(super) fn deleted_column(source: &Source, columns: &Columns, at: &Path) -> Planned<Option<usize>> {
    let (Some(name), at) = (&source.deleted_column, at.join("deletedColumn")) else { return Ok(None) };
    match columns.find(name).map_err(|fault| at.problem(fault))? {
        column if *columns.kind(column) == DataType::Boolean => Ok(Some(column)),
        _ => Err(Some(at.problem(format!("the column {name:?} is not BOOLEAN")))),
    }
}
