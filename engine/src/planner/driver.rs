//! Plans the sources outside Kafka: what a driver reads, when, and where it records its runs.

use tailrace_api::{DatasetName, Format, Path, Source, SourceKind, TopicKind};

use super::builder::StageBuilder;
use super::fault::{Here, Planned};
use crate::names;
use crate::plan::{Feed, Input, Journal, Piece, Pull, RunsPlan, Template};
use crate::schedule::Schedule;

fn is_url(path: &str) -> bool {
    path.starts_with("http://") || path.starts_with("https://") || path.starts_with("${")
}

/// A variable may be the whole URL.
pub(super) fn check_url(url: &str, scheme: &str) -> Result<(), String> {
    let starts = [format!("{scheme}://"), format!("{scheme}s://"), "${".into()];
    match starts.iter().any(|start| url.starts_with(start)) {
        true => Template::parse(url, false).map(drop),
        false => Err(format!("the URL must start with {scheme}://, or {scheme}s:// for TLS")),
    }
}

/// What a source outside Kafka reads, and how lineage names that. A URL may hold a secret, so it is cut short.
pub(super) fn input(kind: SourceKind, source: &Source, at: &Path) -> Planned<(Input, String)> {
    let place = |url: &str| {
        let rest = url.split('?').next().unwrap_or_default();
        rest.rsplit_once('@').or(rest.split_once("://")).map_or(rest, |(_, place)| place).to_owned()
    };
    let database = |word: &str, url: &str| {
        if source.format.is_some_and(|format| format != Format::Json) {
            return Err(at.join("format").problem("a database gives rows, so no format applies"));
        }
        Template::parse(url, false).at(&at.join(word).join("url")).map(drop)
    };
    let sql = |word: &str, spec: &tailrace_api::SqlSource| {
        database(word, &spec.url).and(spec.check().at(&at.join(word)))?;
        Planned::Ok(format!("{word} {}", spec.table.as_deref().unwrap_or("query")))
    };
    let (pull, name) = match kind {
        SourceKind::File(file) if is_url(&file.path) => {
            Template::url(&file.path, false).at(&at.join("file").join("path"))?;
            (Pull::Url(file.path.clone()), format!("file {}", place(&file.path)))
        }
        SourceKind::File(file) if file.path.contains("://") && !file.path.starts_with("s3://") => {
            return Err(Some(at.join("file").join("path").problem("expected a path, or an s3, http or https URL")));
        }
        SourceKind::File(file) => return Ok((Input::Files(vec![file.path.clone()]), format!("file {}", file.path))),
        SourceKind::Http(http) => (Pull::Http(http.into()), format!("http {}", place(&http.url))),
        SourceKind::Postgres(spec) => (Pull::Postgres(spec.into()), sql("postgres", spec)?),
        SourceKind::Mysql(spec) => (Pull::Mysql(spec.into()), sql("mysql", spec)?),
        SourceKind::Mongodb(spec) => {
            database("mongodb", &spec.url)?;
            let filter = spec.filter.as_deref().map(serde_json::from_str::<serde_json::Map<_, _>>).transpose();
            filter.map_err(|fault| at.join("mongodb").join("filter").problem(format!("not a JSON object: {fault}")))?;
            (Pull::Mongodb(spec.into()), format!("mongodb {}", spec.collection))
        }
        SourceKind::Exec(spec) if spec.timeout.is_some_and(|timeout| timeout.0.is_zero()) => {
            return Err(Some(at.join("exec").join("timeout").problem("it must be longer than 0s")));
        }
        SourceKind::Exec(spec) if !spec.stream => (Pull::Exec(spec.into()), program(spec)),
        pushing => return pushed(pushing, at),
    };
    Ok((Input::Pull(pull), name))
}

/// Its arguments may hold a secret.
fn program(spec: &tailrace_api::ExecSource) -> String {
    format!("exec {}", spec.command.first().map_or("", String::as_str))
}

fn pushed(kind: SourceKind, at: &Path) -> Planned<(Input, String)> {
    let (feed, name) = match kind {
        SourceKind::Exec(spec) => (Feed::Exec(spec.into()), program(spec)),
        SourceKind::Tcp(tcp) => match &tcp.address {
            None => (Feed::Listen, "tcp".into()),
            Some(address) if address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok()) => {
                (Feed::Connect(address.clone()), format!("tcp {address}"))
            }
            Some(_) => return Err(Some(at.join("tcp").join("address").problem("expected HOST:PORT"))),
        },
        SourceKind::Amqp(spec) => {
            check_url(&spec.url, "amqp").at(&at.join("amqp").join("url"))?;
            (Feed::Amqp(spec.into()), format!("amqp {}", spec.queue))
        }
        SourceKind::Mqtt(spec) => {
            check_url(&spec.url, "mqtt").at(&at.join("mqtt").join("url"))?;
            let is_plain = |level: &str| level == "+" || !level.contains(['+', '#']);
            if spec.topic != "#" && !spec.topic.strip_suffix("/#").unwrap_or(&spec.topic).split('/').all(is_plain) {
                return Err(Some(
                    at.join("mqtt").join("topic").problem("+ is a whole level, and # the whole last one"),
                ));
            }
            (Feed::Mqtt(spec.into()), format!("mqtt {}", spec.topic))
        }
        _ => return Ok((Input::Upload, "upload".into())),
    };
    Ok((Input::Feed(feed), name))
}

pub(super) fn check(source: &Source, at: &Path) -> Planned<()> {
    let (snapshot, pulled) = (source.snapshot, source.is_pulled());
    let faults = [
        ("schedule", !source.schedule.is_empty() && !pulled, "only files, APIs and databases are read on a schedule"),
        (
            "snapshot",
            snapshot && (!source.is_driven() || source.is_fed()),
            "a snapshot is a run of a source outside Kafka",
        ),
        ("snapshot", snapshot && source.key.is_empty(), "snapshots are compared by source.key; set that"),
        ("deletedColumn", snapshot && source.deleted_column.is_some(), "a snapshot deletes the rows that it lacks"),
        ("time", snapshot && source.time.is_some(), "a snapshot's rows come in no order of time"),
        ("allowEmpty", source.allow_empty && !snapshot, "it applies to snapshots only"),
    ];
    match faults.iter().find(|(_, found, _)| *found) {
        Some((field, _, why)) => Err(Some(at.join(field).problem(why))),
        None => Ok(Schedule::new(&source.schedule).at(&at.join("schedule")).map(drop)?),
    }
}

impl StageBuilder<'_, '_> {
    pub fn check_api(&mut self) -> Planned<()> {
        let Input::Pull(Pull::Http(spec)) = self.segments[0].input.clone() else { return Ok(()) };
        let root = self.at.clone();
        self.at = root.join("http");
        let url = Template::url(&spec.url, spec.for_each.is_some()).at(&self.at.join("url"))?;
        self.check_headers(&spec.headers)?;
        self.stage
            .source
            .http
            .iter()
            .flat_map(|http| &http.paging)
            .try_for_each(tailrace_api::Paging::check)
            .at(&self.at.join("paging"))?;
        let needs_json = spec.records.is_some() || spec.paging.is_some() || spec.for_each.is_some();
        if needs_json && self.stage.source.format.is_some_and(|format| format != Format::Json) {
            return self.fail("records, paging and forEach need JSON");
        }
        if let Some(name) = &spec.for_each {
            // The table only says what to ask, so the answers may go to any tier.
            let provenance = self.stream.provenance.clone();
            let (table, roots) = self.table(name)?;
            self.stream.provenance = provenance;
            for piece in url.0 {
                let Piece::Column(name) = piece else { continue };
                let column = table.columns.find(&name).at(&self.at.join("url"))?;
                // The value is added to each record, where it cannot be traced.
                self.planner.exposure.expose(&roots[column], &name, "the API's records", &self.at.join("url"));
            }
        }
        self.at = root;
        Ok(())
    }

    /// A run is recorded in the zone of each table that it fills, or else in the first that its pipeline has.
    pub fn runs(&mut self) -> Option<RunsPlan> {
        let (input, source, catalog) = (&self.segments[0].input, &self.stage.source, self.planner.catalog);
        (input.topic().is_none() && !matches!(input, Input::Feed(_))).then_some(())?;
        let stored = |dataset: &&DatasetName| catalog.is_stored(&dataset.zone);
        let topic = |dataset: &DatasetName| names::runs_topic(&catalog.namespace, &dataset.zone);
        let journal = |dataset: &DatasetName| {
            let written = self.planner.writes.get(dataset);
            let fills = written.map(|content| names::dataset_topic(&catalog.namespace, dataset, content.generation));
            let is_direct = self.segments[0].outputs().any(|output| Some(output) == fills.as_deref());
            let keyed = written.filter(|content| source.snapshot && is_direct && !content.key.is_empty());
            let compared = keyed.map(|content| self.planner.history(dataset, content.generation));
            Journal { topic: topic(dataset), dataset: Some(dataset.clone()), fills, compared }
        };
        let mut journals: Vec<_> = self.stage.writes().filter(stored).map(journal).collect();
        if journals.is_empty() {
            let spec = self.planner.spec;
            let zone = spec.stages.iter().flat_map(|stage| stage.writes()).chain(spec.reads()).find(stored);
            let topic = zone.map_or_else(|| format!("{}runs", self.planner.prefix), topic);
            journals.push(Journal { topic, dataset: None, fills: None, compared: None });
        }
        for Journal { topic, .. } in &journals {
            self.planner.add_topic(topic, 1, TopicKind::Dataset { retention: None });
        }
        let triggers = (*input != Input::Upload).then(|| names::triggers_topic(&self.planner.prefix, &self.stage.name));
        triggers.iter().for_each(|topic| self.planner.add_topic(topic, 1, TopicKind::Positions));
        Some(RunsPlan { schedule: source.schedule.clone(), allow_empty: source.allow_empty, triggers, journals })
    }
}
