//! Keeps protected values out of what is open. Each column is traced to the columns of sources that it is computed
//! from; none of those may reach both a protected column and an open place.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use tailrace_api::{DatasetContent, DatasetName, Format, Path, PipelineSpec, Problem};

use super::pipeline::{Planned, Planner};
use super::stream::Stream;
use super::{Catalog, Decoding, Segment, StagePlan, TopicKind};
use crate::names::dataset_topic;
use crate::schema::{Columns, fold};
use crate::sql::{Roots, mentions, parse_select};

/// What the stages of a pipeline that holds a zone's key encrypt.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Sealing {
    /// The zones whose keys it needs. That of the first is for its own topics, dead letters and pseudonyms.
    pub zones: Vec<String>,
    /// By topic: the zone whose key encrypts it, and how.
    pub topics: BTreeMap<String, (String, Protection)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Protection {
    /// Whole messages.
    Internal,
    /// Whole records, as text.
    Records,
    /// These columns, also where they are part of the dataset's key.
    Columns { columns: Vec<String>, key: Vec<String> },
}

/// Stands for all fields of an untyped record.
const WHOLE: &str = "*";

/// Starts the origin of flattened records.
const FLAT: char = '\t';

fn root(origin: &str, field: &str) -> String {
    format!("{origin}\n{}", if field == WHOLE { field.into() } else { fold(field) })
}

pub(super) fn whole(origin: &str) -> Vec<Roots> {
    vec![[root(origin, WHOLE)].into()]
}

/// The roots of each column that is decoded from untyped `records`. A message's key may repeat any field.
pub(super) fn decoded(records: &[Roots], decoding: &Decoding) -> Vec<Roots> {
    let Some(columns) = &decoding.columns else { return records.into() };
    let origins = || records.iter().flatten().filter_map(|root| Some(root.rsplit_once('\n')?.0));
    let of = |name: &str| {
        let others = decoding.aliases.get(name).into_iter().flatten().map(String::as_str);
        let is_whole = name == "_key" || name == "_headers" || decoding.format == Format::Text;
        let fields = others.chain([if is_whole { WHOLE } else { name }]);
        fields.flat_map(|field| origins().map(move |origin| root(origin, field))).collect()
    };
    columns.names().map(of).collect()
}

/// The roots of records whose nested fields have been joined into one name.
pub(super) fn flattened(records: &[Roots]) -> Vec<Roots> {
    records.iter().map(|roots| roots.iter().map(|root| format!("{FLAT}{root}")).collect()).collect()
}

fn overlap(a: &str, b: &str) -> bool {
    let covers = |(origin, field): (&str, &str), (_, other): (&str, &str)| {
        field == other || field == WHOLE || (origin.starts_with(FLAT) && field.contains(other))
    };
    let pair = a.rsplit_once('\n').zip(b.rsplit_once('\n'));
    pair.is_some_and(|(a, b)| {
        a.0.trim_start_matches(FLAT) == b.0.trim_start_matches(FLAT) && (covers(a, b) || covers(b, a))
    })
}

#[derive(Default)]
pub(super) struct Exposure {
    /// By root: the protected column that it fills or comes from.
    protected: BTreeMap<String, String>,
    /// Roots in the clear: the column that holds them, the place, and where the manifest says so.
    open: Vec<(Roots, String, String, Path)>,
    datasets: BTreeMap<String, (String, Protection)>,
    /// The roots of the untyped datasets that the pipeline writes.
    records: BTreeMap<DatasetName, Roots>,
}

/// The zones whose keys a pipeline gets: those that name it as a reader, and that it has a use for.
pub(super) fn key_zones(name: &str, spec: &PipelineSpec, catalog: &Catalog) -> Vec<String> {
    let used = spec.reads().into_iter().chain(spec.writes());
    let sealer = |dataset: &DatasetName| catalog.datasets.get(dataset)?.content.sealed_by.clone();
    let zones: BTreeSet<String> =
        used.flat_map(|dataset| [Some(dataset.zone.clone()), sealer(dataset)]).flatten().collect();
    let lists = |zone: &String| catalog.zones.get(zone).is_some_and(|zone| zone.readers.iter().any(|r| r == name));
    zones.into_iter().filter(lists).collect()
}

/// The roots of the columns that a `select` field gives.
pub(super) fn selected(select: &str, input: &Columns, roots: &[Roots]) -> Vec<Roots> {
    let of = |names: Vec<String>| {
        names.iter().filter_map(|name| roots.get(input.find(name).ok()?)).flatten().cloned().collect()
    };
    mentions(&parse_select(select).unwrap_or_default()).into_iter().map(of).collect()
}

impl Exposure {
    fn protect(&mut self, roots: &Roots, column: &str, dataset: &DatasetName) {
        self.protected.extend(roots.iter().map(|root| (root.clone(), format!("{column:?} of {dataset}"))));
    }

    pub fn expose(&mut self, roots: &Roots, column: &str, place: &str, at: &Path) {
        self.open.push((roots.clone(), column.into(), place.into(), at.clone()));
    }

    pub fn leak(&self) -> Option<Problem> {
        self.open.iter().find_map(|(roots, column, place, at)| {
            let protected = self.protected.iter().find(|(hidden, _)| roots.iter().any(|root| overlap(root, hidden)))?.1;
            Some(at.problem(format!(
                "{column:?} would show the protected column {protected} in {place}, which is open; leave it out, \
                 pass it through pseudonym(), or protect it there too"
            )))
        })
    }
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
