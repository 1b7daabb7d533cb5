//! What the autoscaler and the supervisor know of a stage.

use k8s_openapi::api::core::v1::ObjectReference;
use kube::ResourceExt;
use tailrace_api::{Pipeline, Scaling, Zone};
use tailrace_engine::plan::{StagePlan, ZonePlan};

use super::notes::Owner;

/// What the controller says of a stage that it runs.
#[derive(Clone, Debug)]
pub struct StageInfo {
    pub owner: ObjectReference,
    /// [`Owner::LABEL`].
    pub label: &'static str,
    /// When the owner was made, in milliseconds.
    pub created: i64,
    /// The topics that tell of its runs or its tables.
    pub journals: Vec<String>,
    /// Each consumer group, with its topic.
    pub readings: Vec<(String, String)>,
    /// The groups that take watermarks from a topic beside their own, each with that.
    pub watermarks: Vec<(String, String)>,
    /// For each reading: what it is called, and the labels of its steps.
    pub parts: Vec<(String, Vec<String>)>,
    /// The topic of its dead letters, and the last one to which it writes rows.
    pub dead_letters: Option<String>,
    pub outlet: Option<String>,
    /// The tables that it looks up.
    pub tables: Vec<String>,
    /// The transactional id of its driver, if it has one.
    pub driver: Option<String>,
    /// A topic that grows when it commits.
    pub positions: String,
    pub scaling: Scaling,
    /// The controller alone decides its number of pods for now.
    pub held: bool,
}

impl StageInfo {
    fn new<O: Owner>(owner: &O, positions: &str, scaling: Scaling) -> Self {
        let (readings, parts, journals, dead_letters, outlet, tables, driver, held) = Default::default();
        let created = owner.creation_timestamp().map_or(0, |time| time.0.as_millisecond());
        let (owner, positions) = (owner.object_ref(&()), positions.into());
        Self {
            owner,
            label: O::LABEL,
            created,
            journals,
            readings,
            watermarks: Vec::new(),
            parts,
            dead_letters,
            outlet,
            tables,
            driver,
            positions,
            scaling,
            held,
        }
    }

    pub fn of_stage(pipeline: &Pipeline, plan: &StagePlan, scaling: Scaling, held: bool) -> Self {
        let delivery = plan.delivery.iter().map(|delivery| (delivery.group.clone(), delivery.topic.clone()));
        let readings: Vec<_> = plan.readings().chain(delivery).collect();
        let steps = |group: &str| {
            let segment = plan.segments.iter().filter(|segment| segment.group == group);
            segment.flat_map(|segment| &segment.steps).map(|step| step.label.clone()).collect()
        };
        Self {
            parts: readings.iter().map(|(group, _)| (plan.part(group), steps(group))).collect(),
            readings,
            watermarks: plan
                .segments
                .iter()
                .filter_map(|segment| Some((segment.group.clone(), segment.watermarks()?)))
                .collect(),
            dead_letters: Some(plan.dead_letters.clone()),
            outlet: plan.outlet().and_then(|op| op.topic()).map(String::from),
            tables: plan.segments.iter().flat_map(|segment| &segment.tables).map(|table| table.name.clone()).collect(),
            journals: plan.runs.iter().flat_map(|runs| &runs.journals).map(|journal| journal.topic.clone()).collect(),
            driver: plan.is_driver().then(|| plan.segments[0].group.clone()),
            held,
            ..Self::new(pipeline, &plan.positions, scaling)
        }
    }

    pub fn of_archiver(zone: &Zone, plan: &ZonePlan, scaling: Scaling) -> Self {
        let readings = plan.tables.iter().map(|table| (table.group(), table.topic.clone())).collect();
        let parts = plan.tables.iter().map(|table| (format!("table {}", table.name), Vec::new())).collect();
        Self { readings, parts, journals: vec![plan.notices.clone()], ..Self::new(zone, &plan.notices, scaling) }
    }

    pub fn namespace(&self) -> &str {
        self.owner.namespace.as_deref().unwrap_or_default()
    }

    pub fn name(&self) -> &str {
        self.owner.name.as_deref().unwrap_or_default()
    }
}
