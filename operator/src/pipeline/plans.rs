//! Remembers each pipeline's last plan. Planning takes long, and most reconciles follow a change of a pod.

use std::collections::HashMap;

use kube::ResourceExt;
use parking_lot::Mutex;
use tailrace_api::{Pipeline, Problem};
use tailrace_engine::names::digest;
use tailrace_engine::plan::{PipelinePlan, StagePlan};
use tailrace_engine::planner::{Catalog, Overrides, plan};

pub type Planned = Result<PipelinePlan, Vec<Problem>>;

/// By a pipeline's uid: a digest of what was planned, and the result.
#[derive(Default)]
pub struct Plans(Mutex<HashMap<String, (String, Planned)>>);

impl Plans {
    pub fn get(&self, pipeline: &Pipeline, catalog: &Catalog, running: &[StagePlan]) -> Planned {
        let uid = pipeline.uid().unwrap_or_default();
        let inputs = digest(format!("{:?} {catalog:?} {running:?}", pipeline.metadata.generation));
        if let Some((_, planned)) = self.0.lock().get(&uid).filter(|(known, _)| *known == inputs) {
            return planned.clone();
        }
        let planned = plan(pipeline, catalog, &Overrides { running: running.into(), ..Overrides::default() });
        self.0.lock().insert(uid, (inputs, planned.clone()));
        planned
    }

    /// Forgets the pipelines that are gone.
    pub fn keep(&self, exists: impl Fn(&str) -> bool) {
        self.0.lock().retain(|uid, _| exists(uid));
    }
}
