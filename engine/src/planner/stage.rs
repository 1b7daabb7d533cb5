//! Plans one stage: its source, then step by step, then its sink.

use std::collections::{BTreeMap, BTreeSet};

use tailrace_api::{Format, Path, StepKind, TopicKind};

use super::builder::StageBuilder;
use super::context::{Built, Outlet, Planner};
use super::exposure::{decoded, flattened};
use super::fault::{Here, Planned};
use super::hashed::Hashed;
use super::replay::Part;
use super::source::{Opened, deleted_column};
use super::stream::Stream;
use crate::Clock;
use crate::names::generation;
use crate::plan::{Decoding, Input, Link, Op, RedrivePlan, RowOp, Segment, StagePlan, TablePlan, VERSION};
use crate::protect::Key;
use crate::schema::Columns;
use crate::sql::{self, Roots};
use crate::step::expect::Expect;
use crate::step::sql::Sql;

fn check_scaling(scaling: &tailrace_api::Scaling, driven: bool) -> Result<(), &'static str> {
    if driven && scaling.min.max(scaling.max.unwrap_or(1)) > 1 {
        Err("one pod drives a source outside Kafka; let a second stage with more workers read this one")
    } else if scaling.max.is_some_and(|max| max < scaling.min) {
        Err("min is above max")
    } else if scaling.catch_up.0.as_secs() == 0 {
        Err("catchUp is at least 1s")
    } else {
        Ok(())
    }
}

impl<'a, 'b> StageBuilder<'a, 'b> {
    pub fn build(planner: &'b mut Planner<'a>, index: usize) -> Planned<Built> {
        let (stage, root) = (&planner.spec.stages[index], Path::spec().join("stages").join(index));
        let opened = planner.open(
            &stage.name,
            &stage.source,
            planner.overrides.sources.get(&stage.name),
            &root.join("source"),
        )?;
        check_scaling(&stage.scaling.unwrap_or_default(), stage.source.is_driven()).at(&root.join("scaling"))?;
        let (part, lasting) = (planner.part(stage, &opened, &root)?, format!("{}{}", planner.prefix, stage.name));
        let prefix = format!("{lasting}{}", generation(part.generation));
        let mut first =
            Segment::new(if part.through.is_some() { lasting } else { prefix.clone() }, opened.input.clone());
        if let Input::Topic { start, .. } = &mut first.input
            && planner.spec.replay.is_some()
            && part.generation > 0
            && part.through.is_none()
        {
            *start = part.from;
        }
        let mut builder = Self {
            segments: vec![first],
            stream: Stream { generation: part.generation, ..opened.stream.clone() },
            at: root.join("source"),
            label: "source".into(),
            delivery: None,
            clock: Clock::new(planner.key_zones.first().map(|_| Key::new(b"")), planner.rounds),
            planner,
            stage,
            prefix,
        };
        builder.source(opened, &part)?;
        let keyed_source = builder.stream.keyed.is_some();
        for (number, step) in stage.steps.iter().enumerate() {
            let at = root.join("steps").join(number);
            let kind = step.kind().at(&at)?;
            let word = step.kind_name();
            (builder.at, builder.label) = (at.join(word), format!("step {} ({word})", number + 1));
            builder.step(kind)?;
        }
        (builder.at, builder.label) = (root.join("sink"), "sink".into());
        builder.finish(&root, keyed_source)
    }

    fn source(&mut self, opened: Opened, part: &Part) -> Planned<()> {
        let (source, at) = (&self.stage.source, self.at.clone());
        self.check_api()?;
        if let Some(dataset) = &source.publish_raw {
            // The rows go on from the source, not from this dataset.
            let provenance = self.stream.provenance.clone();
            self.publish(dataset, &at.join("publishRaw"))?;
            self.stream.provenance = provenance;
        }
        if let Some(raw) = &part.through {
            self.segments.push(Segment::new(self.prefix.clone(), self.planner.dataset_input(raw, 0, part.from)));
        }
        let columns = opened.decoding.as_ref().map_or(self.stream.columns.clone(), |decoding| decoding.columns.clone());
        (self.stream.columns, self.stream.format) = (columns, Format::Json);
        let key = match &opened.key[..] {
            [] => Vec::new(),
            names => self.stream.typed().at(&at.join("key"))?.find_all(names).at(&at.join("key"))?,
        };
        if let Some(decoding) = opened.decoding {
            self.stream.roots = decoded(&self.stream.roots, &decoding);
            self.push(Op::Decode(Decoding { key: key.clone(), ..decoding }));
        }
        if source.deleted_column.is_some() && key.is_empty() {
            return Err(Some(at.join("deletedColumn").problem("a deletion needs source.key")));
        }
        if let Some(columns) = &self.stream.columns
            && let Some(column) = deleted_column(source, columns, &at)?
        {
            self.push(Op::MarkDeleted(column));
        }
        self.time(opened.time.as_ref())?;
        if key.is_empty() { Ok(()) } else { self.upsert(key, source.snapshot) }
    }

    fn step(&mut self, kind: StepKind) -> Planned<()> {
        match kind {
            StepKind::Sql(query) => self.sql(query),
            StepKind::Flatten if self.stream.columns.is_some() => {
                self.fail("these rows have types already; take nested fields out with a sql step, as `a.b AS a_b`")
            }
            StepKind::Flatten => {
                self.stream.roots = flattened(&self.stream.roots);
                self.row_op(Op::Row(RowOp::Flatten), "flatten", false)
            }
            StepKind::Expect(condition) => {
                let input = self.input()?;
                let volatile = Expect::new(condition, &input, &self.clock).at(&self.at)?.is_volatile();
                self.row_op(Op::Row(RowOp::Expect { input, condition: condition.into() }), condition, volatile)
            }
            StepKind::Publish(dataset) => self.publish(dataset, &self.at.clone()),
            StepKind::Nearby(spec) => self.nearby(&spec.into()),
            StepKind::Http(spec) => self.http(&spec.into()),
            StepKind::Exec(spec) => self.exec(&spec.into()),
            StepKind::Dedupe(spec) => self.dedupe(&spec.into()),
            StepKind::Aggregate(spec) => self.aggregate(spec),
            StepKind::Over(spec) => self.over(&spec.into()),
            StepKind::Join(spec) => self.join(spec),
        }
    }

    /// Adds a row-by-row operation, after the stream has taken its output's shape. One that is `fickle` may answer
    /// differently for the same row later.
    pub fn row_op(&mut self, op: Op, text: &str, fickle: bool) -> Planned<()> {
        self.push(op);
        let Some(keyed) = &mut self.stream.keyed else { return Ok(()) };
        keyed.lineage = format!("{}; {}", keyed.lineage, text.split_whitespace().collect::<Vec<_>>().join(" "));
        if fickle { self.remember() } else { Ok(()) }
    }

    /// Gives the table, and the roots of its columns.
    pub fn table(&mut self, name: &str) -> Planned<(TablePlan, Vec<Roots>)> {
        let (table, stream) = self.planner.table(name, &self.at)?;
        self.stream.provenance = self.stream.provenance.clone().max(stream.provenance);
        self.stream.sources.extend(stream.sources);
        if !self.segment().tables.contains(&table) {
            self.segment().tables.push(table.clone());
        }
        Ok((table, stream.roots))
    }

    fn sql(&mut self, query: &str) -> Planned<()> {
        let (input, named) = (self.input()?, sql::relations(query).at(&self.at)?);
        let (mut tables, mut roots) = (BTreeMap::new(), BTreeMap::from([(sql::INPUT, self.stream.roots.clone())]));
        for name in self.planner.spec.tables.iter().map(|table| &table.name) {
            // A table that the query does not name is there only to be suggested, and may depend on this stage.
            let used = named.contains(name).then(|| self.table(name)).transpose()?;
            let none = Columns::new([]).at(&self.at)?;
            let (columns, theirs) = used.map_or((none, Vec::new()), |(table, roots)| (table.columns, roots));
            tables.insert(name.clone(), columns);
            roots.insert(name, theirs);
        }
        let step = Sql::new(query, &input, &tables, &self.clock).at(&self.at)?;
        let logical = sql::Scope::with_tables(&input, &tables, &self.clock).plan(query).at(&self.at)?;
        self.stream.roots = sql::trace(&logical, &|table| roots.get(table).cloned().unwrap_or_default());
        self.stream.reshape(step.output.clone(), |column| step.carries(column), &self.label);
        let used = &self.segment().tables;
        if !step.keeps_rows_unique(&|name| used.iter().filter(|t| t.name == name).flat_map(|t| t.key.clone()).collect())
        {
            self.stream.lose_key(&self.label);
        }
        self.row_op(Op::Row(RowOp::Sql { input, query: query.into() }), query, step.volatile || !step.tables.is_empty())
    }

    fn finish(mut self, root: &Path, keyed_source: bool) -> Planned<Built> {
        let (name, partitions) = (&self.stage.name, self.planner.spec.partitions);
        let (stages, overrides) = (&self.planner.spec.stages, self.planner.overrides);
        let read = stages.iter().any(|stage| stage.reads_stage(name));
        let printed = overrides.print.contains(name) || overrides.sinks_optional;
        match &self.stage.sink {
            Some(sink) => self.sink(sink)?,
            None if read || printed || self.stage.writes().next().is_some() => {}
            None => {
                return Err(Some(root.problem("its rows go nowhere; give it a sink, or let another stage read it")));
            }
        }
        self.print(name.clone());
        // That all rows are in the driver's partition must not keep the next stage from spreading them.
        self.stream.partitioned.take_if(|columns| columns.is_empty() && self.segments.len() == 1);
        let carries = format!("{} {} {}", self.stream, self.stream.timed_by(), self.stream.partitioned.hashed());
        let outlet = Outlet { prefix: self.prefix.clone(), carries };
        let inlets = stages.iter().flat_map(|stage| stage.inlets(name).map(move |join| (&stage.name, join)));
        for topic in inlets.map(|(stage, join)| outlet.to(stage, join)).collect::<BTreeSet<_>>() {
            self.planner.add_topic(&topic, partitions, TopicKind::Link);
            self.push(Op::Send(Link::new(topic, 0, None)));
        }
        let positions = format!("{}{name}.positions", self.planner.prefix);
        self.planner.add_topic(&positions, 1, TopicKind::Positions);
        let plan = StagePlan {
            version: VERSION,
            pipeline: self.planner.name.into(),
            stage: name.clone(),
            commit_interval: self.planner.spec.commit_interval,
            dead_letters: self.planner.dead_letters(),
            positions,
            runs: self.runs(),
            sealing: None,
            generation: self.stream.generation,
            keyed_source,
            rounds: self.planner.rounds,
            // What is wrong with it is reported once, for the pipeline.
            redrive: RedrivePlan::of(self.planner.spec, name).unwrap_or_default(),
            segments: self.segments,
            delivery: self.delivery,
            output: self.stream.to_string(),
        };
        Ok(Built { plan, stream: self.stream, outlet })
    }
}
