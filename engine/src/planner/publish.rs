//! Plans the writing of a dataset, by the rules of its zone.

use tailrace_api::{DatasetName, Format, Path, Tier, TopicKind};

use super::builder::StageBuilder;
use super::catalog::breach;
use super::fault::{Here, Planned};
use super::{evolution, misfit};
use crate::names::dataset_topic;
use crate::plan::{Op, OutputKind, RowOp};
use crate::schema::{Columns, quoted};
use crate::settings::DatasetContent;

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
            evolution::check_names(&evolution::stored_columns(&content).at(at)?).at(at)?;
        }
        let sources = std::mem::replace(&mut self.stream.sources, [dataset.to_string()].into());
        self.planner.sources.entry(dataset.clone()).or_default().extend(sources);
        content.time = self.written_time(&content);
        if let Some(other) = self.planner.writes.get_mut(dataset) {
            content.time = super::time::united(other.time.take(), content.time);
            other.time = content.time.clone();
        }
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
}
