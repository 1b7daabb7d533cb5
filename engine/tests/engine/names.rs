//! The names of internal topics and the fingerprints of state are stored, so those of `names.yaml` may never change.

use std::fmt::Write;

use tailrace_engine::names::digest;
use tailrace_engine::planner::{Catalog, Overrides, plan};

#[test]
fn topics_fingerprints_and_stored_plans_are_as_they_were() {
    let manifest = tailrace_api::manifest::yaml::documents(include_str!("names.yaml")).unwrap().remove(0);
    let pipeline = serde_json::from_value(manifest).unwrap();
    let plan =
        plan(&pipeline, &Catalog { namespace: "n".into(), ..Catalog::default() }, &Overrides::default()).unwrap();
    let mut text: String = plan.topics.iter().map(|topic| format!("topic {}\n", topic.name)).collect();
    for stage in &plan.stages {
        for state in stage.segments.iter().flat_map(|segment| segment.states()) {
            writeln!(text, "state {} {}", state.name, serde_json::json!(state.fingerprint)).unwrap();
        }
        writeln!(text, "plan {} {}", stage.stage, digest(stage.to_json())).unwrap();
    }
    for (dataset, content) in &plan.writes {
        writeln!(text, "dataset {dataset} {}", serde_json::json!(content)).unwrap();
    }
    assert!(text == include_str!("names.txt"), "it is now:\n{text}");
}
