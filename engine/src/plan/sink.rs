//! Plans what a stage writes: datasets, Kafka topics, and the topic that feeds a sink outside Kafka.

use tailrace_api::{DatasetContent, DatasetName, Format, KafkaSink, Path, Sink, SinkKind, TableSink, Tier};

use super::catalog::breach;
use super::driver::check_url;
use super::pipeline::Planned;
use super::stage::{Here, StageBuilder};
use super::{
    Changes, DatabaseTable, Delivery, Input, Op, Output, OutputKind, RowOp, Target, Template, TopicKind, evolution,
    misfit,
};
use crate::names::{dataset_topic, digest};
use crate::schema::{Columns, quoted};

/// The column that tells a keyed stream's deletions from its rows, for sinks outside Kafka.
pub const DELETED: &str = "_deleted";

/// Whether a dataset's table, which holds `old`, can take `new` or is replaced by it.
fn go_on(dataset: &DatasetName, old: &DatasetContent, new: &mut DatasetContent) -> Result<(), String> {
    let (was, now) = (old.generation, new.generation);
    let way_out = match now < new.replay {
        true => "or write another; no replay reaches Raw, or a stage whose uploads cannot be read again",
        false => "replace the dataset with spec.replay, or write another",
    };
    match misfit(old, new) {
        _ if was > now => {
            Err(format!("{dataset} is in generation {was}; raise spec.replay.generation by {}", was - now))
        }
        _ if was < now && old.replay == now && new.replay == now => Err(format!(
            "this edit would have {dataset} emptied and computed again; raise spec.replay.generation if you want that"
        )),
        _ if was < now => Ok(()),
        Some(why) => Err(format!("{dataset} cannot take these rows: {why}; undo the edit, {way_out}")),
        None => evolution::keep_dropped(old, new),
    }
}

impl StageBuilder<'_, '_> {
    pub fn publish(&mut self, dataset: &DatasetName, at: &Path) -> Planned<()> {
        let (catalog, mut content) = (self.planner.catalog, self.stream.content().at(at)?);
        let writer = catalog.datasets.get(dataset).and_then(|known| known.writer.as_ref());
        if let Some(writer) = writer.filter(|writer| *writer != self.planner.name) {
            return Err(Some(
                at.problem(format!("{dataset} is written by pipeline {writer:?}; a dataset has one writer")),
            ));
        }
        let zone = catalog.zone(dataset, at)?;
        if let Some(zone) = zone {
            breach(&self.stream.provenance, zone.tier, &content).map_or(Ok(()), Err).at(at)?;
            // Rows that were copied to an Explorative zone have not been there themselves.
            if zone.tier != Tier::Explorative {
                self.stream.provenance = Some((zone.tier, dataset.clone()));
            }
        }
        if zone.is_none_or(|zone| zone.tier > Tier::Raw) {
            content.generation = self.stream.generation;
        }
        self.planner.protect_write(dataset, &self.stream, &mut content, at)?;
        self.keep_contract(dataset, at)?;
        content.replay = self.planner.spec.replay.as_ref().map_or(0, |replay| replay.generation);
        if catalog.is_stored(&dataset.zone) {
            catalog
                .datasets
                .get(dataset)
                .map_or(Ok(()), |known| go_on(dataset, &known.content, &mut content))
                .at(at)?;
            evolution::check_names(evolution::stored_columns(&content).at(at)?.iter().map(|(name, _)| &**name))
                .at(at)?;
        }
        let sources = std::mem::replace(&mut self.stream.sources, [dataset.to_string()].into());
        self.planner.sources.entry(dataset.clone()).or_default().extend(sources);
        match self.planner.writes.insert(dataset.clone(), content.clone()) {
            Some(other) if other.generation != content.generation => {
                return Err(Some(at.problem(format!("a replay would compute only some writers of {dataset} again"))));
            }
            Some(other) if other != content => {
                let theirs = other.schema.unwrap_or_else(|| format!("untyped {}", other.format));
                return Err(Some(at.problem(format!("{dataset} is also written with other columns: {theirs}"))));
            }
            Some(_) if self.stream.keyed.is_some() => {
                return Err(Some(at.problem(format!("{dataset} is keyed, so only one step can write it"))));
            }
            _ => {}
        }
        let topic = dataset_topic(&catalog.namespace, dataset, content.generation);
        // Only the archiver trims what it stores.
        let kind =
            TopicKind::Dataset { retention: zone.filter(|zone| !zone.is_stored()).and_then(|zone| zone.keeps()) };
        self.planner.add_topic(&topic, self.planner.spec.partitions, kind);
        let output = self.output(topic, Format::Json, self.stream.key().at(at)?, OutputKind::Dataset)?;
        self.push(Op::Write(output));
        self.print(dataset.to_string());
        Ok(())
    }

    fn keep_contract(&mut self, dataset: &DatasetName, at: &Path) -> Planned<()> {
        let Some(contract) = self.planner.catalog.rules(dataset).and_then(|rules| rules.schema.as_ref()) else {
            return Ok(());
        };
        let broken = |why: String| at.problem(format!("this breaks the Zone's contract for {dataset}: {why}"));
        let (contract, input) = (contract.parse::<Columns>().at(at)?, self.stream.typed().map_err(broken)?);
        for column in evolution::keep_contract(&contract, &input).map_err(broken)? {
            let condition = format!("{} IS NOT NULL", quoted(input.name(column)));
            self.push(Op::Row(RowOp::Expect { input: input.clone(), condition }));
        }
        Ok(())
    }

    /// Notes that all columns show in a place.
    fn expose(&mut self, place: &str) {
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

    fn output(&self, topic: String, format: Format, key: Vec<usize>, kind: OutputKind) -> Planned<Output> {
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
        Ok(Output { topic, format, key, kind, changes, headers: Vec::new(), registry: None })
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

    fn database(&mut self, word: &str, sink: &TableSink) -> Planned<DatabaseTable> {
        self.at = self.at.join(word);
        Template::parse(&sink.url, false).at(&self.at.join("url"))?;
        let (columns, key) = (self.input()?, self.sink_key(&sink.key)?);
        if self.stream.keyed.is_some() && key.is_empty() {
            return self.fail("a row that is replaced needs a key column; select a constant and aggregate by it");
        }
        Ok(DatabaseTable { sink: sink.clone(), columns, key })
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
                (Target::Webhook(webhook.clone()), Format::Json)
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
            Target::File { header, .. } => (1, format!("file {format} {header:?}"), Vec::new()),
            Target::Postgres(table) | Target::Mysql(table) | Target::Cassandra(table) => {
                (self.planner.spec.partitions, format!("{} {:?}", table.columns, table.key), table.key.clone())
            }
            Target::Log | Target::Webhook(_) => (self.planner.spec.partitions, String::new(), Vec::new()),
        };
        let topic = format!("{}.sink-{}", self.prefix, digest(carries));
        self.planner.add_topic(&topic, partitions, TopicKind::Link);
        self.delivery = Some(Delivery { group: format!("{}._sink", self.prefix), topic: topic.clone(), target });
        let key = if key.is_empty() { self.stream.key().unwrap_or_default() } else { key };
        let output = self.output(topic, format, key, OutputKind::Delivery)?;
        self.push(Op::Write(output));
        Ok(())
    }
}
