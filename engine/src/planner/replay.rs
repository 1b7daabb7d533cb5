//! Decides which stages a replay computes again. A stage's generation is its pipeline's, plus those of the other
//! pipelines' datasets that it or a stage linked to it reads, so a replay also reaches the pipelines behind it. Groups, state and topics carry it in their names.

use std::collections::BTreeSet;

use tailrace_api::{DatasetName, Path, Stage, Tier};

use super::context::Planner;
use super::fault::Planned;
use super::source::{Opened, start};
use crate::plan::{Input, Start};

/// How a stage takes part in replays.
pub(super) struct Part {
    pub generation: i32,
    /// Its source goes on filling this dataset, and the steps read that.
    pub through: Option<DatasetName>,
    pub from: Start,
}

impl Planner<'_> {
    fn is_original(&self, dataset: &DatasetName) -> bool {
        self.catalog.zones.get(&dataset.zone).is_some_and(|zone| zone.tier <= Tier::Raw)
    }

    /// Stages whose rows meet must have one generation.
    fn inherited(&self, stage: &Stage) -> i32 {
        let feeds = |from: &Stage, to: &Stage| {
            let shared =
                from.writes().any(|dataset| to.source.dataset.iter().chain(to.writes()).any(|other| other == dataset));
            shared || to.reads_stage(&from.name)
        };
        let (mut rest, mut linked, mut read) =
            (self.spec.stages.iter().collect::<Vec<_>>(), vec![stage], BTreeSet::new());
        while let Some(next) = linked.pop() {
            read.extend(&next.source.dataset);
            linked.extend(rest.extract_if(.., |other| feeds(next, other) || feeds(other, next)));
        }
        let own = self.spec.writes();
        let foreign = read.difference(&own).filter_map(|dataset| self.catalog.datasets.get(dataset));
        foreign.fold(0, |sum, dataset| dataset.content.generation.saturating_add(sum))
    }

    /// The generation of a stage that writes what no replay may replace, or whose input is gone, stays 0.
    pub fn part(&self, stage: &Stage, opened: &Opened, at: &Path) -> Planned<Part> {
        let (source, replay) = (&stage.source, self.spec.replay.as_ref());
        let from = match replay.map(|replay| start(&replay.from)) {
            None => Start::Earliest,
            Some(Ok(from)) if from != Start::Latest => from,
            Some(_) => {
                let at = Path::spec().join("replay").join("from");
                return Err(Some(at.problem("expected earliest or a time such as 2026-01-31T00:00:00Z")));
            }
        };
        let alone =
            |raw: &&DatasetName| self.spec.stages.iter().flat_map(Stage::writes).filter(|d| d == raw).count() == 1;
        let raw = source.publish_raw.as_ref().filter(|raw| self.is_original(raw) && self.catalog.is_stored(&raw.zone));
        // A snapshot's runs cannot be told apart in Raw, so that is read anew.
        let through = raw.filter(|_| !source.snapshot && source.stage.is_none()).filter(alone).cloned();
        let skipped = usize::from(
            through.is_some() || (raw.is_some() && source.snapshot && matches!(opened.input, Input::Pull(_))),
        );
        let repeatable = match &opened.input {
            _ if stage.writes().skip(skipped).any(|dataset| self.is_original(dataset)) => false,
            _ if through.is_some() => true,
            Input::Link { .. } => opened.stream.generation > 0,
            Input::Topic { history, .. } => source.dataset.is_none() || history.is_some(),
            Input::Files(_) | Input::Pull(_) => source.is_pulled() || !source.is_driven(),
            Input::Upload | Input::Feed(_) => false,
        };
        let generation = self.inherited(stage).saturating_add(replay.map_or(0, |replay| replay.generation));
        if !repeatable && opened.stream.generation > 0 {
            let why = "its input is replayed, and it writes to a tier in which nothing is ever replaced";
            return Err(Some(at.problem(why)));
        }
        let generation = if repeatable { generation } else { 0 };
        Ok(Part { generation, through: through.filter(|_| generation > 0), from })
    }
}
