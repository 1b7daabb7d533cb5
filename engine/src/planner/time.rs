//! Plans where a stage's event time comes from, and how it passes through a dataset.

use std::collections::BTreeMap;

use tailrace_api::{DatasetName, TopicKind};

use super::builder::StageBuilder;
use super::fault::{Here, Planned};
use super::hashed::Hashed;
use super::stream::Timed;
use crate::names::{dataset_topic, digest, watermarks_topic};
use crate::plan::{Op, OutputKind, StagePlan};
use crate::settings::{DatasetContent, DatasetTime, EventTime};
use crate::step::timing::Timing;
use crate::time::fork;

impl StageBuilder<'_, '_> {
    /// `written` is the time of the source's dataset.
    pub fn time(&mut self, written: Option<&DatasetTime>) -> Planned<()> {
        let is_replaced = self.planner.overrides.sources.contains_key(&self.stage.name);
        let theirs = written.map(|written| {
            let found = written.columns.iter().filter_map(|name| self.stream.columns.as_ref()?.find(name).ok());
            let window = written.window.as_ref().and_then(|text| serde_json::from_str(text).ok());
            Timed {
                columns: found.collect(),
                window,
                source: written.source.clone(),
                latent: Some(written.origin.clone()),
            }
        });
        match (&self.stage.source.time, theirs) {
            (Some(own), theirs) => self.own_time(&own.into(), theirs.filter(|_| !is_replaced))?,
            // Rows that stand in for the dataset's have no writer.
            (None, Some(Timed { columns, source: Some(source), latent, .. })) if is_replaced && !columns.is_empty() => {
                self.own_time(&EventTime { column: self.input()?.name(columns[0]).into(), ..source }, None)?;
                self.stream.time.iter_mut().for_each(|time| time.latent = latent.clone());
            }
            (None, Some(theirs)) if !is_replaced => {
                self.stream.time = Some(theirs);
                self.push(Op::Inherit);
            }
            (None, _) => {}
        }
        if let Some(topic) = self.segment().watermarks() {
            self.planner.add_topic(&topic, 1, TopicKind::Positions);
        }
        Ok(())
    }

    fn own_time(&mut self, settings: &EventTime, theirs: Option<Timed>) -> Planned<()> {
        let at = self.at.join("time");
        let input = self.stream.typed().at(&at)?;
        let column = Timing::new(settings, None, &input, &self.clock).at(&at.join("column"))?.column();
        let same =
            theirs.filter(|theirs| !settings.follow_clock && column.is_some_and(|own| theirs.columns.contains(&own)));
        let inherited = same
            .and_then(|theirs| theirs.source)
            .map(|source| (settings.delay.micros() - source.delay.micros()).max(0));
        self.stream.time =
            Some(Timed { columns: column.into_iter().collect(), source: Some(settings.clone()), ..Timed::default() });
        self.push(Op::Time { input, settings: settings.clone(), inherited });
        Ok(())
    }

    /// What a dataset with this content passes on. Times are in the clear, so with a key only those of an open column.
    pub fn written_time(&self, content: &DatasetContent) -> Option<DatasetTime> {
        let Timed { columns, window, source, latent } = self.stream.time.as_ref()?;
        let columns = self.stream.names(columns);
        let is_open = !columns.is_empty() && columns.iter().all(|name| !content.protected.contains(name));
        (is_open || self.planner.key_zones.is_empty()).then(|| DatasetTime {
            origin: digest(format!("{} {}", self.stream.origin, latent.hashed())),
            columns,
            window: window.map(|window| serde_json::json!(window).to_string()),
            source: source.clone(),
        })
    }
}

/// What holds for the rows of two writers.
pub(super) fn united(one: Option<DatasetTime>, other: Option<DatasetTime>) -> Option<DatasetTime> {
    let (mut one, other) = one.zip(other)?;
    one.columns.retain(|column| other.columns.contains(column));
    Some(DatasetTime {
        origin: digest(one.origin + &other.origin),
        columns: one.columns,
        window: one.window.filter(|window| Some(window) == other.window.as_ref()),
        source: one.source.zip(other.source).map(|(one, other)| if one.delay < other.delay { one } else { other }),
    })
}

/// Tells each writer of a dataset which of them it is. Gives the topics for their watermarks.
pub(super) fn number_writers(
    stages: &mut [StagePlan],
    namespace: &str,
    writes: &BTreeMap<DatasetName, DatasetContent>,
) -> Vec<String> {
    let mut topics = Vec::new();
    for (dataset, content) in writes {
        let topic = dataset_topic(namespace, dataset, content.generation);
        let steps = stages.iter_mut().flat_map(|stage| &mut stage.segments).flat_map(|segment| &mut segment.steps);
        let outputs = steps.filter_map(|step| if let Op::Write(output) = &mut step.op { Some(output) } else { None });
        let outputs: Vec<_> =
            outputs.filter(|output| output.kind == OutputKind::Dataset && output.topic == topic).collect();
        let count = outputs.len() as u32;
        for (output, index) in outputs.into_iter().zip(0..) {
            (output.writer, output.timed) = (fork(index, count), content.time.is_some());
        }
        topics.extend(content.time.as_ref().map(|_| watermarks_topic(&topic)));
    }
    topics
}
