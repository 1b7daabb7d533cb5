//! Plans what a stage writes: Kafka topics, and the topic that feeds a sink outside Kafka.

use tailrace_api::{Format, KafkaSink, Sink, SinkKind, TopicKind};

use super::builder::StageBuilder;
use super::driver::check_url;
use super::fault::{Here, Planned};
use super::hashed::Hashed;
use crate::names::digest;
use crate::plan::{Changes, DELETED, DatabaseTable, Delivery, Input, Op, Output, OutputKind, Target, Template};
use crate::schema::Columns;

impl StageBuilder<'_, '_> {
    /// Notes that all columns show in a place.
    pub fn expose(&mut self, place: &str) {
        let names = self.stream.columns.iter().flat_map(Columns::names).chain(["the record"]);
        names
            .zip(&self.stream.roots)
            .for_each(|(name, roots)| self.planner.exposure.expose(roots, name, place, &self.at));
    }

    pub fn print(&mut self, name: String) {
        if self.planner.overrides.print.contains(&name) {
            self.push(Op::Print { name, typed: self.stream.columns.is_some(), keyed: self.stream.keyed.is_some() });
        }
    }

    pub fn output(&self, topic: String, format: Format, key: Vec<usize>, kind: OutputKind) -> Planned<Output> {
        let keyed = self.stream.keyed.is_some();
        let format = match (&self.stream.columns, format) {
            (None, Format::Json) => None,
            (_, Format::Parquet) => return self.fail("Parquet is written by datasets, and by tailrace query"),
            _ if format.is_registered() && kind != OutputKind::Kafka => {
                return self.fail(format!("only a kafka sink writes {format}"));
            }
            (None, _) => {
                return self.fail(format!("untyped records are JSON; to write {format}, give the source a schema"));
            }
            (Some(columns), Format::Text) if columns.width() != 1 || (keyed && kind == OutputKind::Delivery) => {
                return self.fail(format!("text is one column of an append-only stream, not {}", self.stream));
            }
            (Some(_), format) => Some(format),
        };
        let changes = match self.stream.key() {
            _ if !keyed => Changes::None,
            Ok(_) => Changes::ByKey,
            Err(_) => Changes::All,
        };
        Ok(Output {
            topic,
            format,
            key,
            kind,
            changes,
            headers: Vec::new(),
            registry: None,
            writer: String::new(),
            timed: false,
        })
    }

    /// The columns of a sink's key. On a keyed stream they must be the stream's own, or deletions would hit other rows.
    fn sink_key(&self, names: &[String]) -> Planned<Vec<usize>> {
        let (own, at) = (self.stream.key().at(&self.at)?, self.at.join("key"));
        if names.is_empty() {
            return Ok(own);
        }
        let key = self.stream.typed().at(&at)?.find_all(names).at(&at)?;
        if self.stream.keyed.is_some() && (key.len() != own.len() || !key.iter().all(|column| own.contains(column))) {
            let own = self.stream.names(&own).join(", ");
            return Err(Some(at.problem(format!("the stream is keyed by [{own}]; name those columns, or none"))));
        }
        Ok(key)
    }

    fn kafka(&mut self, sink: &KafkaSink) -> Planned<()> {
        if self.segments[0].input.topic() == Some(&sink.topic) {
            return self.fail("the stage reads this topic, so rows would go in a circle");
        }
        if sink.topic.starts_with("tailrace.") {
            return self.fail("topics that start with `tailrace.` belong to pipelines and datasets");
        }
        self.expose(&format!("the topic {}", sink.topic));
        self.planner.add_topic(&sink.topic, self.planner.spec.partitions, TopicKind::Sink);
        let mut output = self.output(sink.topic.clone(), sink.format, self.sink_key(&sink.key)?, OutputKind::Kafka)?;
        for (name, column) in &sink.headers {
            let at = self.at.join("headers").join(name);
            if name.starts_with("tailrace.") || name.contains('\0') {
                return Err(Some(at.problem("a header's name cannot start with `tailrace.`, or hold a NUL")));
            }
            output.headers.push((name.clone(), self.stream.typed().at(&at)?.find(column).at(&at)?));
        }
        if let Some(registry) = self.planner.registry(sink.format, &self.at)? {
            let schema = crate::registered::describe(&self.input()?, sink.format).at(&self.at.join("format"))?;
            output.registry = Some((registry, schema));
        }
        self.push(Op::Write(output));
        Ok(())
    }

    fn database(&mut self, word: &str, sink: &tailrace_api::TableSink) -> Planned<DatabaseTable> {
        self.at = self.at.join(word);
        Template::parse(&sink.url, false).at(&self.at.join("url"))?;
        let (columns, key) = (self.input()?, self.sink_key(&sink.key)?);
        // PostgreSQL would shorten the column's name, and then find no value for it.
        if let Some(name) = columns.names().find(|name| word == "postgres" && name.len() > 63) {
            return self.fail(format!("PostgreSQL's names have at most 63 bytes; rename {name:?} with AS"));
        }
        if self.stream.keyed.is_some() && key.is_empty() {
            return self.fail("a row that is replaced needs a key column; select a constant and aggregate by it");
        }
        Ok(DatabaseTable { sink: sink.into(), columns, key })
    }

    pub fn sink(&mut self, sink: &Sink) -> Planned<()> {
        let root = self.at.clone();
        let (target, format) = match sink.kind().at(&root)? {
            SinkKind::Dataset(dataset) => return self.publish(dataset, &root.join("dataset")),
            SinkKind::Kafka(kafka) => {
                self.at = root.join("kafka");
                return self.kafka(kafka);
            }
            SinkKind::Log => {
                self.expose("the log");
                let overrides = self.planner.overrides;
                // A terminal would show each row twice.
                if overrides.sinks_optional && overrides.print.contains(&self.stage.name) {
                    return Ok(());
                }
                (Target::Log, Format::Json)
            }
            SinkKind::File(file) => {
                self.at = root.join("file");
                if matches!(&self.segments[0].input, Input::Files(paths) if paths.contains(&file.path)) {
                    return self.fail("the stage reads this file");
                }
                let names = self.stream.columns.iter().flat_map(|columns| columns.names());
                let names = names.chain(self.stream.keyed.as_ref().map(|_| DELETED)).map(String::from).collect();
                let header = (file.format == Format::Csv).then_some(names);
                (Target::File { path: file.path.clone(), header, json: file.format == Format::Json }, file.format)
            }
            SinkKind::Webhook(webhook) => {
                self.at = root.join("webhook");
                Template::url(&webhook.url, false).at(&self.at.join("url"))?;
                self.check_headers(&webhook.headers)?;
                (Target::Webhook(webhook.into()), Format::Json)
            }
            SinkKind::Postgres(sink) => (Target::Postgres(self.database("postgres", sink)?), Format::Json),
            SinkKind::Mysql(sink) => (Target::Mysql(self.database("mysql", sink)?), Format::Json),
            SinkKind::Cassandra(sink) => {
                let table = self.database("cassandra", sink)?;
                check_url(&sink.url, "cassandra").at(&self.at.join("url"))?;
                if table.key.is_empty() {
                    return self.fail("each row of Cassandra has a key; name its columns in `key`");
                }
                (Target::Cassandra(table), Format::Json)
            }
        };
        // A file has one writer. Only JSON names its columns, so rows of other columns or formats get another topic.
        let (partitions, carries, key) = match &target {
            Target::File { header, .. } => (1, format!("file {format} {}", header.hashed()), Vec::new()),
            Target::Postgres(table) | Target::Mysql(table) | Target::Cassandra(table) => {
                (self.planner.spec.partitions, format!("{} {}", table.columns, table.key.hashed()), table.key.clone())
            }
            Target::Log | Target::Webhook(_) => (self.planner.spec.partitions, String::new(), Vec::new()),
        };
        let topic = format!("{}.sink-{}", self.prefix, digest(carries));
        self.planner.add_topic(&topic, partitions, TopicKind::Link);
        let repeats = !self.planner.spec.allow_repeats && (self.stream.repeats || self.stream.generation > 0);
        self.delivery =
            Some(Delivery { group: format!("{}._sink", self.prefix), topic: topic.clone(), target, repeats });
        let key = if key.is_empty() { self.stream.key().unwrap_or_default() } else { key };
        let output = self.output(topic, format, key, OutputKind::Delivery)?;
        self.push(Op::Write(output));
        Ok(())
    }
}
