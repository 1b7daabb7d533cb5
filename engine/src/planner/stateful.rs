//! Plans the steps that keep state, and the repartition topics that bring each key's rows to one partition.

use datafusion::sql::sqlparser::ast::SelectItem;
use tailrace_api as api;
use tailrace_api::{Emit, TopicKind};

use super::builder::StageBuilder;
use super::exposure::selected;
use super::fault::{Here, Planned};
use super::hashed::{self, Hashed};
use super::stream::{Keyed, Stream, Timed};
use crate::names::digest;
use crate::plan::{Fingerprint, Input, Link, Op, RowOp, Segment, StatePlan, Stateful};
use crate::schema::{Columns, listed, type_name};
use crate::settings;
use crate::sql::{Roots, parse_order, parse_select};
use crate::step::aggregate::{Aggregate, AggregatePlan};
use crate::step::dedupe;
use crate::step::late::Reach;
use crate::step::over::{Over, OverPlan};
use crate::step::window::{MOST_OPEN_WINDOWS, Windowing};

pub(super) const NEEDS_TIME: &str = "needs event time; set source.time";

pub(super) fn fingerprint<const N: usize>(aspects: [(&str, String); N]) -> Fingerprint {
    aspects.into_iter().map(|(aspect, value)| (aspect.into(), value)).collect()
}

pub(super) fn lineage(stream: &Stream) -> String {
    stream.keyed.as_ref().map_or("append-only", |keyed| &keyed.lineage).into()
}

pub(super) fn types(columns: &Columns, positions: &[usize]) -> String {
    listed(positions.iter().map(|&column| format!("{} {}", columns.name(column), type_name(columns.kind(column)))))
}

/// A `select` without the names that it gives, which state does not depend on.
fn calls(select: &str) -> String {
    let call = |item: SelectItem| match item {
        SelectItem::ExprWithAlias { expr, .. } => expr.to_string(),
        other => other.to_string(),
    };
    listed(parse_select(select).unwrap_or_default().into_iter().map(call))
}

pub(super) fn union(mut key: Vec<usize>, more: impl IntoIterator<Item = usize>) -> Vec<usize> {
    more.into_iter().for_each(|column| key.extend((!key.contains(&column)).then_some(column)));
    key
}

impl StageBuilder<'_, '_> {
    /// The columns by which rows will be partitioned for a step with this key, and whether that takes a shuffle.
    fn partitioning(&self, by: &[usize]) -> (Vec<usize>, bool) {
        match &self.stream.partitioned {
            Some(columns) if columns.iter().all(|column| by.contains(column)) => (columns.clone(), false),
            _ => (by.to_vec(), true),
        }
    }

    /// Ends the segment in a repartition topic, whose name changes with what it `carries`.
    pub(super) fn shuffle(&mut self, name: &str, by: Vec<usize>, carries: &str) -> String {
        let topic = format!(
            "{}.{name}.{}",
            self.prefix,
            digest(format!("{carries} {} {}", by.hashed(), self.stream.timed_by()))
        );
        self.planner.add_topic(&topic, self.planner.spec.partitions, TopicKind::Link);
        self.push(Op::Send(Link::new(topic.clone(), 0, Some(by))));
        topic
    }

    pub(super) fn read(&mut self, name: &str, topic: String, sides: usize) {
        let input = Input::Link { topic, sides, typed: true };
        self.segments.push(Segment::new(format!("{}.{name}", self.prefix), input));
    }

    /// Brings whole rows with the same key to one partition. Gives the columns that decide which.
    fn gather(&mut self, name: &str, by: &[usize]) -> Planned<String> {
        let (input, (columns, shuffled)) = (self.input()?, self.partitioning(by));
        if shuffled {
            let topic = self.shuffle(name, columns.clone(), &self.stream.to_string());
            self.read(name, topic, 1);
        }
        let described = types(&input, &columns);
        self.stream.partitioned = Some(columns);
        Ok(described)
    }

    pub(super) fn keep(&mut self, name: &str, operator: Stateful, mut fingerprint: Fingerprint) -> Planned<()> {
        if self.segments.iter().flat_map(Segment::states).any(|state| state.name == name) {
            return Err(Some(self.at.join("name").problem(format!("two steps of this stage are called {name:?}"))));
        }
        if operator.compile(&self.clock).at(&self.at)?().is_timed() {
            fingerprint.insert("source of time".into(), self.stream.timed_by().into());
        }
        let changelog = format!("{}.{name}.changelog", self.prefix);
        self.planner.add_topic(&changelog, self.planner.spec.partitions, TopicKind::Changelog);
        fingerprint.insert("number of partitions".into(), self.planner.spec.partitions.to_string());
        self.push(Op::State(StatePlan { name: name.into(), changelog, fingerprint, operator }));
        Ok(())
    }

    /// Comes before a step that has such a `reach`, and before its shuffle.
    pub(super) fn need_time(&mut self, reach: Option<Reach>) {
        if let Some(reach) = reach {
            self.stream.use_time();
            self.push(Op::Late(reach));
        }
    }

    pub(super) fn keyed_from_here(&mut self, name: &str, key: Result<Vec<usize>, String>, text: &str) {
        let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
        self.stream.keyed = Some(Keyed { key, lineage: format!("{}/{name}: {text}", self.stage.name) });
    }

    pub fn upsert(&mut self, key: Vec<usize>, snapshot: bool) -> Planned<()> {
        const NAME: &str = "_key";
        let columns = self.input()?;
        self.push(Op::Number);
        // A driver owns all keys, so that a run and all that follows from it are one transaction.
        if self.segment().input.topic().is_none() {
            self.stream.partitioned = Some(Vec::new());
            if snapshot {
                self.push(Op::Compare);
            }
        }
        let partitioning = self.gather(NAME, &key)?;
        let aspects = fingerprint([
            ("schema", Columns::of(columns.schema()).at(&self.at)?.to_string()),
            ("key", types(&columns, &key)),
            ("partitioning", partitioning),
        ]);
        self.keyed_from_here(NAME, Ok(key.clone()), "source");
        self.keep(NAME, Stateful::Upsert { columns, key, resumed: false }, aspects)
    }

    /// Has the results of the last operation remembered. That state follows from the step's text, not from a name.
    pub fn remember(&mut self) -> Planned<()> {
        let output = self.input()?;
        if let Some(step) = self.segment().steps.last_mut() {
            step.remembered = Some(output.clone());
        }
        let name = format!("_memo-{}", digest(format!("{} {output}", lineage(&self.stream))));
        self.keep(&name, Stateful::Remember(output), Fingerprint::new())
    }

    pub fn dedupe(&mut self, spec: &settings::Dedupe) -> Planned<()> {
        let input = self.input()?;
        let by = input.find_all(&spec.by).at(&self.at.join("by"))?;
        let expiry = match (spec.within, spec.idle_for) {
            _ if self.stream.keyed.is_some() => return self.fail("a keyed stream has one row a key already"),
            (Some(_), Some(_)) => return self.fail("set within or idleFor, not both"),
            (None, None) => "none",
            _ if self.stream.time.is_none() => return self.fail(format!("forgetting a key {NEEDS_TIME}")),
            (Some(_), _) => "within",
            _ => "idleFor",
        };
        dedupe::compile(spec, &input, &self.clock).at(&self.at)?;
        self.need_time(dedupe::reach(spec));
        let partitioning = self.gather(&spec.name, &by)?;
        let aspects = [
            ("kind", "dedupe".into()),
            ("key", types(&input, &by)),
            ("expiry", expiry.into()),
            ("partitioning", partitioning),
        ];
        let operator = Stateful::Dedupe { input, spec: spec.clone() };
        self.push(Op::Row(RowOp::Prepare(operator.clone())));
        self.keep(&spec.name, operator, fingerprint(aspects))
    }

    pub fn aggregate(&mut self, spec: &api::Aggregate) -> Planned<()> {
        let (input, at) = (self.input()?, self.at.join("window"));
        let by = input.find_all(&spec.by).at(&self.at.join("by"))?;
        let written = spec.window.as_ref().map(api::WindowSpec::parse).transpose().at(&at)?;
        let is_timed = !matches!(written, None | Some(api::Window::Count(_)));
        let time = if is_timed { self.stream.time.as_ref() } else { self.stream.used_time() };
        let window = Windowing::new(written.clone(), time.is_some(), time.and_then(|time| time.window)).at(&at)?;
        self.need_time(is_timed.then_some(Reach::Window(window)));
        let keyed = self.stream.keyed.is_some();
        let updates = match (spec.emit, window) {
            (Some(Emit::Final), Windowing::Running) => return self.fail("without a window no result is ever final"),
            (_, Windowing::Session { .. } | Windowing::Count { .. }) if keyed => {
                return Err(Some(at.problem("sessions and counts need an append-only stream, and this one is keyed")));
            }
            (Some(Emit::Updates), Windowing::Hop { size, every }) if size / every > MOST_OPEN_WINDOWS => {
                return Err(Some(at.problem(format!(
                    "with updates a row can be in at most {MOST_OPEN_WINDOWS} windows; raise `every`, or emit final"
                ))));
            }
            (emit, window) => emit == Some(Emit::Updates) || window == Windowing::Running,
        };
        let (partitioned, shuffled) = self.partitioning(&by);
        let plan = AggregatePlan {
            input: input.clone(),
            by: by.clone(),
            select: spec.select.clone(),
            window,
            updates,
            keyed,
            shuffled,
        };
        let step = Aggregate::new(&plan, &self.clock).at(&self.at.join("select"))?;
        let aspects = fingerprint([
            ("kind", "aggregate".into()),
            ("key", types(&input, &by)),
            ("window", written.map_or("none".into(), |window| hashed::window(&window).to_string())),
            ("emit", if updates { "updates" } else { "final" }.into()),
            ("select", calls(&spec.select)),
            ("types of arguments", listed(step.argument_types().iter().map(type_name))),
            ("input", lineage(&self.stream)),
            (
                "partitioning",
                format!("{}{}", types(&input, &partitioned), if step.combines() { ", combined" } else { "" }),
            ),
        ]);

        let operator = Stateful::Aggregate(plan.clone());
        self.push(Op::Row(RowOp::Prepare(operator.clone())));
        if step.combines() {
            self.push(Op::Combine(plan));
        }
        if shuffled {
            let topic = self.shuffle(&spec.name, (0..by.len()).collect(), &aspects.hashed());
            self.read(&spec.name, topic, 1);
        }
        self.keep(&spec.name, operator.clone(), aspects)?;
        self.push(Op::Row(RowOp::Finish(operator)));

        let bounds = |names: &[&str]| step.output.find_all(names).unwrap_or_default();
        self.stream.time = match window {
            // A count window's last row may be long past by the time that it closes or is updated.
            Windowing::Running | Windowing::Count { .. } => None,
            Windowing::Session { .. } => Some(Timed { columns: bounds(&["window_end"]), ..Timed::default() }),
            _ => Some(Timed {
                columns: bounds(&["window_start", "window_end"]),
                window: window.grid(),
                ..Timed::default()
            }),
        };
        self.stream.partitioned = partitioned.iter().map(|column| by.iter().position(|key| key == column)).collect();
        self.stream.keyed = None;
        if updates {
            self.keyed_from_here(&spec.name, Ok((0..step.key_width()).collect()), &spec.select);
        }
        let results = selected(&spec.select, &input, &self.stream.roots);
        self.stream.roots = by.iter().map(|&column| self.stream.roots[column].clone()).collect();
        self.conclude(step.output, results);
        Ok(())
    }

    /// Follows a step whose `output` ends in the `results` of its `select`.
    fn conclude(&mut self, output: Columns, results: Vec<Roots>) {
        self.stream.roots.resize(output.width().saturating_sub(results.len()), Roots::new());
        self.stream.roots.extend(results);
        self.stream.columns = Some(output);
    }

    pub fn over(&mut self, spec: &settings::Over) -> Planned<()> {
        let input = self.input()?;
        let by = input.find_all(&spec.by).at(&self.at.join("by"))?;
        let time = if spec.idle_for.is_some() { self.stream.time.as_ref() } else { self.stream.used_time() };
        let time = time.filter(|_| self.stream.keyed.is_none());
        let time_columns = time.map(|time| time.columns.clone()).unwrap_or_default();
        let plan = OverPlan { input: input.clone(), spec: spec.clone(), time_columns };
        let step = Over::new(&plan, &self.clock).at(&self.at)?;
        self.need_time((!step.revises).then_some(Reach::Span(0)));
        let aspects = fingerprint([
            ("kind", if step.revises { "over, with corrections" } else { "over, in the order of time" }.into()),
            ("columns", Columns::of(input.schema()).at(&self.at)?.to_string()),
            ("key", types(&input, &by)),
            ("orderBy", listed(parse_order(&spec.order_by).unwrap_or_default())),
            ("select", calls(&spec.select)),
            ("input", lineage(&self.stream)),
            ("partitioning", self.gather(&spec.name, &by)?),
        ]);
        let operator = Stateful::Over(plan);
        self.push(Op::Row(RowOp::Prepare(operator.clone())));
        self.keep(&spec.name, operator.clone(), aspects)?;
        self.push(Op::Row(RowOp::Finish(operator)));
        if step.revises {
            let keyless = || Err(format!("{} corrects rows that have no key; give their source one", self.label));
            // With `by` in the key, all changes of a key come from one partition, and so in order.
            let key =
                self.stream.keyed.as_ref().map_or_else(keyless, |keyed| keyed.key.clone()).map(|key| union(key, by));
            self.keyed_from_here(&spec.name, key, &spec.select);
            self.stream.time = None;
        }
        self.conclude(step.output, selected(&spec.select, &input, &self.stream.roots));
        Ok(())
    }
}
