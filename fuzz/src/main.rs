//! One program for all targets, because each would link all of DataFusion again. `TARGET` chooses; see `fuzz/run`.
#![no_main]
#![allow(clippy::unwrap_used)]

mod records;

use std::sync::LazyLock;

use tailrace_api::manifest::Manifests;
use tailrace_api::{DatasetName, Format, Span};
use tailrace_engine::plan::{StagePlan, Template};
use tailrace_engine::planner::{Catalog, Overrides, plan_together};
use tailrace_engine::schema::Columns;

type Target = fn(&[u8]);

static TARGET: LazyLock<Target> = LazyLock::new(|| match std::env::var("TARGET").unwrap().as_str() {
    "csv" => |data| records::file(Format::Csv, data),
    "json" => |data| records::file(Format::Json, data),
    "message" => records::message,
    "manifest" => manifest,
    "setting" => setting,
    "query" => |data| drop(tailrace_lake::query::parse(&String::from_utf8_lossy(data))),
    other => panic!("there is no target {other}"),
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| TARGET(data));

/// The small languages of a manifest. A schema must read as itself when it is written out.
fn setting(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    if let Ok(columns) = text.parse::<Columns>() {
        assert_eq!(columns.to_string().parse::<Columns>().unwrap().to_string(), columns.to_string());
    }
    drop((Template::url(&text, true), text.parse::<DatasetName>(), serde_json::from_value::<Span>(text.into())));
}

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
