//! Plans a zone's archiver.

use tailrace_api::{Path, Problem, Span, Tier, Topic, TopicKind, ZoneSpec};

use crate::names;
use crate::plan::{ArchivePlan, RUNS, VERSION, ZonePlan, runs_content};
use crate::schema::Columns;

pub fn check_zone(spec: &ZoneSpec) -> Result<(), Problem> {
    for (index, rules) in spec.datasets.iter().enumerate() {
        let (Some(schema), at) = (&rules.schema, Path::spec().join("datasets").join(index)) else { continue };
        let columns: Columns = schema.parse().map_err(|fault| at.join("schema").problem(fault))?;
        columns.find_all(&rules.protected).map_err(|fault| at.join("protected").problem(fault))?;
    }
    spec.check()
}

impl ZonePlan {
    /// A zone without a spec keeps its rows for ever.
    pub fn new(namespace: &str, zone: &str, spec: Option<&ZoneSpec>, mut tables: Vec<ArchivePlan>) -> Self {
        let (runs, retention) = (names::runs_topic(namespace, zone), spec.and_then(ZoneSpec::keeps));
        tables.push(ArchivePlan {
            name: RUNS.into(),
            topic: runs.clone(),
            content: runs_content(),
            lineage: Vec::new(),
        });
        let within = |span: Span| retention.map_or(span, |retention| span.min(retention));
        Self {
            version: VERSION,
            zone: zone.into(),
            uid: None,
            tier: spec.map_or(Tier::Distilled, |spec| spec.tier),
            commit_interval: spec.map_or(Span::millis(10_000), |spec| spec.commit_interval),
            retention,
            history: within(spec.and_then(|spec| spec.history).unwrap_or(Span::days(30)).max(Span::millis(3_600_000))),
            topic_retention: within(spec.and_then(|spec| spec.topic_retention).unwrap_or(Span::days(7))),
            runs,
            notices: names::notices_topic(namespace, zone),
            tables,
        }
    }

    /// Those that no pipeline may have made.
    pub fn topics(&self) -> [Topic; 2] {
        [(&self.runs, TopicKind::Dataset { retention: None }), (&self.notices, TopicKind::Positions)]
            .map(|(name, kind)| Topic { name: name.clone(), partitions: 1, kind })
    }
}
