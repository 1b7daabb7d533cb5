//! Plans pipelines that read each other's datasets.

use tailrace_api::{DatasetName, Path, Pipeline, Problem};

use super::catalog::{Catalog, Dataset};
use super::overrides::Overrides;
use super::pipeline::plan;
use crate::plan::{PipelinePlan, state_conflict};

pub fn circle() -> Problem {
    Path::spec().problem("pipelines read each other's datasets in a circle; make them one")
}

/// Plans pipelines that may read each other's datasets. The results are in the order of `pipelines`.
pub fn plan_together(
    pipelines: &[(&Pipeline, Overrides)],
    mut catalog: Catalog,
) -> Vec<Result<PipelinePlan, Vec<Problem>>> {
    let mut results: Vec<Option<Result<_, _>>> = pipelines.iter().map(|_| None).collect();
    let writers = |reader: usize| {
        let reads = pipelines[reader].0.spec.reads();
        (0..pipelines.len())
            .filter(move |&other| other != reader && !pipelines[other].0.spec.writes().is_disjoint(&reads))
    };
    while let Some(next) =
        (0..pipelines.len()).find(|&n| results[n].is_none() && writers(n).all(|w| results[w].is_some()))
    {
        let (pipeline, overrides) = &pipelines[next];
        // What is wrong with a writer is reported once, there.
        let sound = writers(next).all(|writer| matches!(results[writer], Some(Ok(_))));
        let result = if sound { plan(pipeline, &catalog, overrides) } else { Err(Vec::new()) };
        for (name, content) in result.iter().flat_map(|plan| &plan.writes) {
            catalog.datasets.insert(name.clone(), Dataset::new(pipeline.metadata.name.clone(), content));
        }
        results[next] = Some(result);
    }
    results.into_iter().map(|result| result.unwrap_or_else(|| Err(vec![circle()]))).collect()
}

/// In the message of [`broken_reader`].
pub const BREAKS_READER: &str = "breaks its reader";

/// Refuses a plan whose datasets one of the `others` can read now, and could not then.
pub fn broken_reader(new: &PipelinePlan, catalog: &Catalog, others: &[&Pipeline]) -> Option<Problem> {
    let differs = |name: &&DatasetName| catalog.datasets.get(name).is_some_and(|old| old.content != new.writes[name]);
    let changed: Vec<&DatasetName> = new.writes.keys().filter(differs).collect();
    others.iter().filter(|other| other.metadata.name.as_ref() != Some(&new.name)).find_map(|reader| {
        let dataset = changed.iter().find(|dataset| reader.spec.reads().contains(**dataset))?;
        let mut later = catalog.clone();
        later.datasets.extend(
            new.writes.iter().map(|(name, content)| (name.clone(), Dataset::new(Some(new.name.clone()), content))),
        );
        let now = plan(reader, catalog, &Overrides::default()).ok()?;
        let why = match plan(reader, &later, &Overrides::default()) {
            Err(problems) => problems.first()?.describe(&serde_json::json!({"spec": reader.spec})),
            Ok(then) => now.stages.iter().zip(&then.stages).find_map(|(now, then)| {
                let pin = "a schema on its source keeps new columns from it";
                Some(format!("stage {:?}: {}; {pin}", now.stage, state_conflict(now, then)?))
            })?,
        };
        Some(Path::spec().problem(format!("this change of {dataset} {BREAKS_READER}, pipeline {:?}: {why}", now.name)))
    })
}
