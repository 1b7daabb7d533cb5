//! The keys of zones, for a run that stores nothing.

use tailrace_engine::plan::PipelinePlan;
use tailrace_engine::protect::{Key, Keys};

pub fn needed(plans: &[PipelinePlan]) -> impl Iterator<Item = &String> {
    plans.iter().flat_map(|plan| &plan.stages).flat_map(|stage| &stage.sealing).flat_map(|sealing| &sealing.zones)
}

/// For a run that keeps nothing.
pub fn derived(secret: &str, plans: &[PipelinePlan]) -> Keys {
    Keys(needed(plans).map(|zone| (zone.clone(), Key::new(format!("{secret} {zone}").as_bytes()))).collect())
}
