//! Plans which dead letters a stage takes again.

use tailrace_api::{Path, PipelineSpec, Problem, did_you_mean};

use super::source::start;
use crate::plan::{RedrivePlan, Start};

impl RedrivePlan {
    /// Gives none if the spec asks nothing of this stage.
    pub(super) fn of(spec: &PipelineSpec, stage: &str) -> Result<Option<Self>, Problem> {
        let (Some(redrive), at) = (&spec.redrive, Path::spec().join("redrive")) else { return Ok(None) };
        let names = || spec.stages.iter().map(|stage| &stage.name);
        if let Some(unknown) = redrive.stages.iter().find(|wanted| names().all(|name| name != *wanted)) {
            return Err(at.join("stages").problem(format!("no stage {unknown:?}{}", did_you_mean(unknown, names()))));
        }
        let time = |field: &str, text: &str| match start(text) {
            Ok(Start::At(time)) => Ok(time),
            _ => Err(at.join(field).problem(format!("expected a time such as 2026-01-31T00:00:00Z, found {text:?}"))),
        };
        let since = redrive.since.as_ref().map(|text| time("since", text)).transpose()?;
        let until = time("until", &redrive.until)?;
        if since > Some(until) {
            return Err(at.join("since").problem("it is after until"));
        }
        let is_meant = redrive.stages.is_empty() || redrive.stages.iter().any(|name| name == stage);
        Ok(is_meant.then_some(Self { since, until }))
    }
}
