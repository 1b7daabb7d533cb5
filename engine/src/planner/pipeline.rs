//! Plans a pipeline's stages and tables, each after those that it depends on.

use std::collections::BTreeMap;

use tailrace_api::{DatasetName, Path, Pipeline, PipelineSpec, Problem, Span, TopicKind, did_you_mean};

use super::builder::StageBuilder;
use super::context::{Built, Planner, Progress};
use super::exposure::Exposure;
use super::fault::Planned;
use super::overrides::Overrides;
use super::protection::key_zones;
use super::stream::Stream;
use super::time::number_writers;
use super::{Catalog, refusal};
use crate::names;
use crate::plan::{Filled, Op, PipelinePlan, RedrivePlan, StagePlan, TablePlan};
use crate::settings::DatasetContent;

/// A pipeline keeps the types that it has stored, until a replay replaces all of that.
pub fn plan(pipeline: &Pipeline, catalog: &Catalog, overrides: &Overrides) -> Result<PipelinePlan, Vec<Problem>> {
    let (exact, running) = (plan_with(pipeline, catalog, overrides, false), &overrides.running);
    let is_kept = |new: &StagePlan| {
        running.iter().any(|old| old.rounds && (&old.stage, old.generation) == (&new.stage, new.generation))
    };
    let is_bound =
        exact.as_ref().map_or(running.iter().all(|old| old.rounds), |exact| exact.stages.iter().any(is_kept));
    let rounded = is_bound.then(|| plan_with(pipeline, catalog, overrides, true)).and_then(Result::ok);
    let is_alike = |exact: &PipelinePlan, rounded: &PipelinePlan| {
        exact.writes == rounded.writes
            && exact
                .stages
                .iter()
                .zip(&rounded.stages)
                .all(|(exact, rounded)| StagePlan { rounds: true, ..exact.clone() } == *rounded)
    };
    let plan = match rounded {
        Some(rounded) if !exact.as_ref().is_ok_and(|exact| is_alike(exact, &rounded)) => rounded,
        _ => exact?,
    };
    let refused = |(index, new)| {
        let why = refusal(&pipeline.spec, running, &plan.stages, new)
            .or_else(|| super::refusal::expired_replay(catalog, &plan.stages, new));
        Some(Path::spec().join("stages").join(index).problem(why?))
    };
    let problems: Vec<Problem> = plan.stages.iter().enumerate().filter_map(refused).collect();
    if problems.is_empty() { Ok(plan) } else { Err(problems) }
}

fn plan_with(
    pipeline: &Pipeline,
    catalog: &Catalog,
    overrides: &Overrides,
    rounds: bool,
) -> Result<PipelinePlan, Vec<Problem>> {
    let (name, spec) = (pipeline.metadata.name.as_deref().unwrap_or_default(), &pipeline.spec);
    let mut planner = Planner {
        name,
        spec,
        catalog,
        overrides,
        prefix: names::prefix(&catalog.namespace, name),
        topics: Vec::new(),
        writes: BTreeMap::new(),
        sources: BTreeMap::new(),
        key_zones: key_zones(name, spec, catalog),
        exposure: Exposure::default(),
        rounds,
        stages: vec![Progress::Waiting; spec.stages.len()],
        tables: vec![Progress::Waiting; spec.tables.len()],
        problems: settings_problems(spec),
    };
    let dead_letters = planner.dead_letters();
    planner.add_topic(&dead_letters, 1, TopicKind::DeadLetters);
    let root = Path::spec();
    let stages = spec.stages.iter().filter_map(|stage| Some(planner.stage(&stage.name, &root).ok()?.plan));
    let mut stages: Vec<StagePlan> = stages.collect();
    spec.tables.iter().for_each(|table| drop(planner.table(&table.name, &root)));
    stages.iter_mut().for_each(|stage| planner.seal(stage));
    size_messages(&mut stages);
    for topic in number_writers(&mut stages, &catalog.namespace, &planner.writes) {
        planner.add_topic(&topic, 1, TopicKind::Positions);
    }
    let Planner { topics, writes, sources, mut problems, exposure, .. } = planner;
    problems.extend(exposure.leak());
    if !problems.is_empty() {
        return Err(problems);
    }
    let reads = spec.reads().into_iter().cloned().collect();
    let has_other_sources = |dataset: &DatasetName| {
        let known = catalog.datasets.get(dataset).map_or(&[][..], |known| &known.sources);
        !known.is_empty() && known.iter().all(|source| !sources[dataset].contains(source))
    };
    let filled = writes.iter().filter(|(dataset, _)| !spec.allow_repeats && !has_other_sources(dataset));
    let filled = filled
        .map(|(dataset, content)| {
            let is_archived = catalog.archived.get(dataset) == Some(&content.generation);
            let topic = names::dataset_topic(&catalog.namespace, dataset, content.generation);
            (topic, Filled { dataset: dataset.clone(), is_archived })
        })
        .collect();
    Ok(PipelinePlan { name: name.into(), stages, topics, dead_letters, reads, writes, sources, filled })
}

/// Tells the writers of each internal topic how many rows its reader can take at once.
fn size_messages(stages: &mut [StagePlan]) {
    let limits = stages.iter().flat_map(|stage| &stage.segments).filter_map(|segment| {
        Some((segment.input.topic()?.to_owned(), segment.steps.iter().filter_map(|step| step.op.most_rows()).min()?))
    });
    let limits: BTreeMap<String, usize> = limits.collect();
    for step in stages.iter_mut().flat_map(|stage| &mut stage.segments).flat_map(|segment| &mut segment.steps) {
        if let Op::Send(link) = &mut step.op {
            link.most_rows = limits.get(&link.topic).copied();
        }
    }
}

fn settings_problems(spec: &PipelineSpec) -> Vec<Problem> {
    let mut problems = Vec::from_iter(RedrivePlan::of(spec, "").err());
    if !(Span::millis(1)..=Span::millis(10_000)).contains(&spec.commit_interval) {
        problems.push(Path::spec().join("commitInterval").problem("expected 1ms to 10s"));
    }
    let stages =
        spec.stages.iter().enumerate().map(|(index, stage)| (Path::spec().join("stages").join(index), &stage.pod));
    for (at, pod) in stages.chain([(Path::spec(), &spec.pod)]) {
        for (index, volume) in pod.iter().flat_map(|pod| &pod.volumes).enumerate() {
            problems
                .extend(volume.check().err().map(|fault| at.join("pod").join("volumes").join(index).problem(fault)));
        }
    }
    problems
}

impl Planner<'_> {
    /// Plans something once. `at` is where it is asked for.
    fn once<T: Clone>(
        &mut self,
        progress: impl Fn(&mut Self) -> &mut Progress<T>,
        what: String,
        at: &Path,
        plan: impl FnOnce(&mut Self) -> Planned<T>,
    ) -> Planned<T> {
        match progress(self) {
            Progress::Done(done) => return Ok(done.clone()),
            Progress::Failed => return Err(None),
            Progress::Begun => {
                return Err(Some(at.problem(format!("{what} depends on this stage, so rows would go in a circle"))));
            }
            waiting => *waiting = Progress::Begun,
        }
        let result = plan(self);
        *progress(self) = result.clone().map_or(Progress::Failed, Progress::Done);
        result.map_err(|problem| {
            self.problems.extend(problem);
            None
        })
    }

    pub fn stage(&mut self, name: &str, at: &Path) -> Planned<Built> {
        let names = || self.spec.stages.iter().map(|stage| &stage.name);
        let missing = || at.problem(format!("no stage {name:?}{}", did_you_mean(name, names())));
        let index = names().position(|other| other == name).ok_or_else(missing)?;
        self.once(
            |planner| &mut planner.stages[index],
            format!("stage {name:?}"),
            at,
            |planner| StageBuilder::build(planner, index),
        )
    }

    pub fn table(&mut self, name: &str, at: &Path) -> Planned<(TablePlan, Stream)> {
        let names = || self.spec.tables.iter().map(|table| &table.name);
        let missing = || at.problem(format!("no table {name:?}{}", did_you_mean(name, names())));
        let index = names().position(|other| other == name).ok_or_else(missing)?;
        self.once(
            |planner| &mut planner.tables[index],
            format!("table {name:?}"),
            at,
            |planner| planner.plan_table(index),
        )
    }

    /// What a dataset holds, if its writer is known.
    pub fn dataset(&mut self, name: &DatasetName, at: &Path) -> Planned<Option<DatasetContent>> {
        for writer in self.spec.stages.iter().filter(|stage| stage.writes().any(|written| written == name)) {
            self.stage(&writer.name, at)?;
        }
        Ok(self.writes.get(name).or(self.catalog.datasets.get(name).map(|dataset| &dataset.content)).cloned())
    }

    /// The groups that compute a dataset of this pipeline, each with its topic, first to last.
    pub fn readings_before(&mut self, dataset: &DatasetName, at: &Path) -> Planned<Vec<(String, String)>> {
        let mut waiting: Vec<_> =
            self.spec.stages.iter().filter(|stage| stage.writes().any(|d| d == dataset)).collect();
        let mut readings = Vec::new();
        while let Some(stage) = waiting.pop() {
            readings.splice(..0, self.stage(&stage.name, at)?.plan.readings());
            waiting.extend(self.spec.stages.iter().filter(|other| {
                let read = other.writes().any(|written| stage.source.dataset.as_ref() == Some(written));
                read || stage.reads_stage(&other.name)
            }));
        }
        Ok(readings)
    }
}
