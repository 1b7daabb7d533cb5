//! One program for all targets, because each would link all of DataFusion again. `TARGET` chooses; see `fuzz/run`.
#![no_main]
#![allow(clippy::unwrap_used)]

mod records;

use std::sync::LazyLock;

use tailrace_api::Format;
use tailrace_api::manifest::Manifests;
use tailrace_engine::plan::{Catalog, Overrides, StagePlan, plan_together};

type Target = fn(&[u8]);

static TARGET: LazyLock<Target> = LazyLock::new(|| match std::env::var("TARGET").unwrap().as_str() {
    "csv" => |data| records::file(Format::Csv, data),
    "json" => |data| records::file(Format::Json, data),
    "message" => records::message,
    "manifest" => manifest,
    "query" => |data| drop(tailrace_lake::query::parse(&String::from_utf8_lossy(data))),
    other => panic!("there is no target {other}"),
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| TARGET(data));

/// Planning parses schemas, templates, spans, windows and schedules. A worker must be able to read what comes of it.
fn manifest(data: &[u8]) {
    let mut manifests = Manifests::default();
    manifests.read("fuzz", &String::from_utf8_lossy(data));
    let pipelines: Vec<_> = manifests.pipelines.iter().map(|found| (&found.resource, Overrides::default())).collect();
    for (planned, found) in plan_together(&pipelines, Catalog::default()).into_iter().zip(&manifests.pipelines) {
        match planned {
            Ok(plan) => plan.stages.iter().for_each(|stage| drop(StagePlan::from_json(&stage.to_json()).unwrap())),
            Err(problems) => problems.iter().for_each(|problem| drop(found.location.diagnose(problem))),
        }
    }
}
