//! Plans what is encrypted, and notes which values are protected and which are open.

use std::collections::BTreeSet;

use tailrace_api::{DatasetName, Path, PipelineSpec, TopicKind};

use super::Catalog;
use super::context::Planner;
use super::exposure::{WHOLE, decoded, root, whole};
use super::fault::Planned;
use super::stream::Stream;
use crate::names::dataset_topic;
use crate::plan::{Decoding, Protection, Sealing, Segment, StagePlan};
use crate::schema::Columns;
use crate::settings::DatasetContent;
use crate::sql::Roots;

/// The zones whose keys a pipeline gets: those that name it as a reader, and that it has a use for.
pub(super) fn key_zones(name: &str, spec: &PipelineSpec, catalog: &Catalog) -> Vec<String> {
    let used = spec.reads().into_iter().chain(spec.writes());
    let sealer = |dataset: &DatasetName| catalog.datasets.get(dataset)?.content.sealed_by.clone();
    let zones: BTreeSet<String> =
        used.flat_map(|dataset| [Some(dataset.zone.clone()), sealer(dataset)]).flatten().collect();
    let lists = |zone: &String| catalog.zones.get(zone).is_some_and(|zone| zone.readers.iter().any(|r| r == name));
    zones.into_iter().filter(lists).collect()
}

impl Planner<'_> {
    fn require_key(&self, zone: &str, what: &str, at: &Path) -> Planned<()> {
        if self.key_zones.iter().any(|held| held == zone) {
            return Ok(());
        }
        let name = self.name;
        Err(Some(at.problem(format!("{what}, and the Zone {zone:?} does not name pipeline {name:?} in its readers"))))
    }

    /// Gives each stage the part of the pipeline's protection that it needs.
    pub fn seal(&self, stage: &mut StagePlan) {
        let changelogs = stage.segments.iter().flat_map(Segment::states).map(|state| state.changelog.as_str());
        let outputs = stage.segments.iter().flat_map(Segment::outputs);
        let used: Vec<&str> = stage.inputs().chain(outputs).chain(changelogs).collect();
        let Some(own) = self.key_zones.first() else { return };
        let mut topics = self.exposure.datasets.clone();
        let internal = self.topics.iter().filter(|topic| matches!(topic.kind, TopicKind::Link | TopicKind::Changelog));
        topics.extend(internal.map(|topic| (topic.name.clone(), (own.clone(), Protection::Internal))));
        topics.retain(|topic, (zone, _)| used.contains(&topic.as_str()) && self.key_zones.contains(zone));
        stage.sealing = Some(Sealing { zones: self.key_zones.clone(), topics });
    }

    fn note(&mut self, dataset: &DatasetName, content: &DatasetContent) {
        let columns = Protection::Columns { columns: content.protected.clone(), key: content.key.clone() };
        let protection = match &content.sealed_by {
            Some(zone) => (zone.clone(), Protection::Records),
            None if content.protected.is_empty() => return,
            None => (dataset.zone.clone(), columns),
        };
        self.exposure.datasets.insert(dataset_topic(&self.catalog.namespace, dataset, content.generation), protection);
    }

    fn protected(&self, dataset: &DatasetName) -> Vec<String> {
        self.catalog.rules(dataset).map(|rules| rules.protected.clone()).unwrap_or_default()
    }

    /// Says in `content` what of a stream is encrypted when it is written to a dataset.
    pub fn protect_write(
        &mut self,
        dataset: &DatasetName,
        stream: &Stream,
        content: &mut DatasetContent,
        at: &Path,
    ) -> Planned<()> {
        let named = self.protected(dataset);
        if !named.is_empty() {
            self.require_key(&dataset.zone, &format!("{dataset} has protected columns"), at)?;
        }
        if let Some(columns) = &stream.columns {
            let unknown = |fault| at.problem(format!("the Zone protects a column that {dataset} would lack: {fault}"));
            content.protected = stream.names(&columns.find_all(&named).map_err(unknown)?);
            for (name, roots) in columns.names().zip(&stream.roots) {
                match content.protected.iter().any(|protected| protected == name) {
                    true => self.exposure.protect(roots, name, dataset),
                    false => self.exposure.expose(roots, name, &dataset.to_string(), at),
                }
            }
        } else {
            content.sealed_by = if named.is_empty() { self.key_zones.first() } else { Some(&dataset.zone) }.cloned();
            let known = self.catalog.datasets.get(dataset).map(|known| &known.content);
            if !named.is_empty()
                && known.is_some_and(|old| old.sealed_by.is_none() && old.generation == content.generation)
            {
                let way_out = "replace it with spec.replay, or in Raw and Landing write another";
                return Err(Some(
                    at.problem(format!("{dataset} holds records in the clear, so it cannot be protected; {way_out}")),
                ));
            }
            self.protect_fields(dataset, &stream.roots);
            self.exposure.records.entry(dataset.clone()).or_default().extend(stream.roots.iter().flatten().cloned());
        }
        self.note(dataset, content);
        Ok(())
    }

    /// For the fields that a zone names in an untyped dataset.
    fn protect_fields(&mut self, dataset: &DatasetName, records: &[Roots]) {
        for name in self.protected(dataset) {
            let origins = records.iter().flatten().filter_map(|root| Some(root.rsplit_once('\n')?.0));
            self.exposure.protect(&origins.map(|origin| root(origin, &name)).collect(), &name, dataset);
        }
    }

    /// Gives the roots of a dataset's records, and notes which of those that are read are protected or open.
    pub fn protect_read(
        &mut self,
        dataset: &DatasetName,
        content: &DatasetContent,
        decoding: &Decoding,
        at: &Path,
    ) -> Planned<Vec<Roots>> {
        let (own, place) = (self.exposure.records.get(dataset).cloned(), dataset.to_string());
        let records = own.clone().map_or_else(|| whole(&place), |roots| vec![roots]);
        self.note(dataset, content);
        if let Some(zone) = &content.sealed_by {
            self.require_key(zone, &format!("the records of {dataset} are protected"), at)?;
            self.protect_fields(dataset, &records);
            // Only the pipeline that sealed them knows for the sake of which fields.
            if own.is_none() && self.protected(dataset).is_empty() {
                self.exposure.protect(&records[0], WHOLE, dataset);
            }
            return Ok(records);
        }
        let names = decoding.columns.iter().flat_map(Columns::names).chain([WHOLE]);
        for (name, roots) in names.zip(decoded(&records, decoding)) {
            match content.protected.iter().find(|column| name != "_key" && roots.contains(&root(&place, column))) {
                Some(column) => {
                    self.require_key(&dataset.zone, &format!("the column {column:?} of {dataset} is protected"), at)?;
                    self.exposure.protect(&roots, column, dataset);
                }
                None if name == "_key" && !content.protected.is_empty() => self.exposure.protect(&roots, name, dataset),
                None => self.exposure.expose(&roots, name, &place, at),
            }
        }
        Ok(records)
    }
}
