//! What the planner says of edits and topics.

use serde_json::{from_value, json};
use tailrace_api::Pipeline;
use tailrace_api::manifest::yaml;
use tailrace_e2e::pipeline;
use tailrace_engine::plan::{StagePlan, interrupted, retiring_topics, state_conflict};
use tailrace_engine::planner::{Catalog, Overrides, plan, refusal};

/// The zones `a` and `b` each protect a column of their dataset `t`.
fn stages(spec: &str) -> Vec<StagePlan> {
    let zone = json!({"tier": "Delivery", "readers": ["test"], "datasets": [{"name": "t", "protected": ["n"]}]});
    let zones = ["a", "b"].map(|name| (name.to_owned(), from_value(zone.clone()).unwrap())).into();
    let source = "source: {kafka: {topic: t}, schema: 'n INT, at TIMESTAMP', time: {column: at}}";
    let manifest = pipeline(&format!("  stages: [{}]", spec.replace("SOURCE", source)));
    let manifest = from_value(yaml::documents(&manifest).unwrap().remove(0)).unwrap();
    plan(&manifest, &Catalog { zones, ..Catalog::default() }, &Overrides::default()).unwrap().stages
}

fn conflict(spec: &str, old: &str, new: &str) -> Option<String> {
    stages(spec).iter().zip(&stages(&spec.replace(old, new))).find_map(|(old, new)| state_conflict(old, new))
}

const JOIN: &str =
    "{name: x, SOURCE, steps: [join: {name: j, with: other, 'on': [n], window: {tumble: 60s}}], sink: {log: {}}},
  {name: other, SOURCE}";

#[test]
fn another_spelling_is_no_conflict() {
    assert_eq!(conflict(JOIN, "60s", "1m"), None);
    assert!(conflict(JOIN, "60s", "2m").is_some());
    let over = "{name: x, SOURCE, steps: [over: {name: o, orderBy: n desc, select: lag(n) AS m}], sink: {log: {}}}";
    assert_eq!(conflict(over, "n desc", "n  DESC"), None);
    assert!(conflict(over, "n desc", "n").is_some());
}

#[test]
fn state_stays_under_its_key() {
    let spec = "{name: x, SOURCE, steps: [dedupe: {name: d, by: [n]}], sink: {dataset: b/t}}";
    assert!(conflict(spec, "b/t", "a/t").unwrap().contains(r#"under the key of the zone "b""#));
    assert_eq!(conflict(&spec.replace("dedupe: {name: d, by: [n]}", "expect: n > 0"), "b/t", "a/t"), None);
}

#[test]
fn each_reader_of_a_stage_has_a_topic_of_its_own() {
    let again = "{name: y, source: {stage: other}, sink: {log: {}}, steps: [join: {name: j, with: other, 'on': [n], within: 1s}]}";
    let (before, plans) = (stages(JOIN), stages(&format!("{again}, {JOIN}")));
    let segments = || plans.iter().flat_map(|plan| &plan.segments);
    let links = |topics: Vec<&str>| {
        let mut links: Vec<String> = topics.into_iter().filter(|t| t.contains(".other.out-")).map(Into::into).collect();
        links.sort();
        links
    };
    let mut read = links(segments().filter_map(|segment| segment.input.topic()).collect());
    assert_eq!(read, links(segments().flat_map(|segment| segment.outputs()).collect()));
    read.dedup();
    assert_eq!(read.len(), 3);
    assert!(plans.contains(before.iter().find(|plan| plan.stage == "x").unwrap()), "the other reader is left alone");
}

#[test]
fn a_stage_changes_its_writer_only_when_both_ways_to_it_are_drained() {
    // "b<a" is the stage b, which reads a.
    let chain = |links: &str| {
        let reader =
            |(stage, from)| format!(", {{name: {stage}, source: {{stage: {from}}}, sink: {{kafka: {{topic: out}}}}}}");
        let readers: String = links.split(' ').filter_map(|link| link.split_once('<')).map(reader).collect();
        stages(&format!("{{name: a, SOURCE, sink: {{kafka: {{topic: out}}}}}}{readers}"))
    };
    let edit = |old: &str, new: &str| {
        let (old, new) = (chain(old), chain(new));
        let retiring = retiring_topics(&old, &new);
        let draining = retiring.iter().map(|(_, group)| group.rsplit('.').next().unwrap());
        let stopping = interrupted(&old, &new, &retiring).into_iter().map(|(plan, _)| &*plan.stage);
        format!("{} drain, {} stop", String::from_iter(draining), String::from_iter(stopping))
    };
    assert_eq!(edit("m<a b<m x<a", "b<a x<a"), "mb drain, amb stop");
    assert_eq!(edit("m<a b<m", "n<a b<n"), "mb drain, amb stop");
    assert_eq!(edit("b<a", "m<a b<m"), "b drain, ab stop");
    assert_eq!(edit("m<a b<a", "m<a b<m"), "mb drain, amb stop");
    assert_eq!(edit("m<a", "m<a b<m"), " drain, m stop");
    assert_eq!(edit("m<a b<m", "m<a"), " drain, m stop");
    assert_eq!(edit("m<a b<m", "n<a c<n"), " drain, a stop");
}

#[test]
fn a_stage_that_only_reads_a_retiring_topic_is_made_to_drain_it() {
    let join = "join: {name: j, with: b, 'on': [n], within: 1s}";
    let spec = format!(
        "{{name: u, SOURCE}}, {{name: a, source: {{stage: u}}}}, {{name: b, SOURCE, sink: {{log: {{}}}}}},
        {{name: r, source: {{stage: a}}, steps: [{join}], sink: {{log: {{}}}}}}"
    );
    let (old, new) = (stages(&spec), stages(&spec.replace(join, "")));
    let retiring = retiring_topics(&old, &new);
    let drained: Vec<&str> = interrupted(&old, &new, &retiring).into_iter().flat_map(|(_, topics)| topics).collect();
    assert!(retiring.iter().any(|(topic, _)| topic.contains(".u.out-")));
    assert!(retiring.iter().all(|(topic, _)| drained.contains(topic)), "{retiring:?}, and only {drained:?}");
}

/// The first format took a literal for a DOUBLE, and its plans do not say so.
#[test]
fn a_pipeline_of_the_first_format_keeps_the_types_of_its_results_until_it_is_replayed() {
    let planned = |more: &str, running: Vec<StagePlan>| {
        let stage = "{name: s, source: {kafka: {topic: t}, schema: 'p DECIMAL(10, 2)'}, \
            steps: [sql: SELECT p * 1.1 AS gross FROM input], sink: {dataset: z/t}}";
        let manifest = pipeline(&format!("{more}  stages: [{stage}]"));
        let manifest = from_value(yaml::documents(&manifest).unwrap().remove(0)).unwrap();
        plan(&manifest, &Catalog::default(), &Overrides { running, ..Overrides::default() }).unwrap()
    };
    let schema =
        |plan: &tailrace_engine::plan::PipelinePlan| plan.writes.values().next().unwrap().schema.clone().unwrap();
    let new = planned("", Vec::new());
    let mut stored = tailrace_e2e::json(&new.stages[0].to_json());
    stored.as_object_mut().unwrap().remove("rounds");
    let upgraded = planned("", vec![StagePlan::from_json(&stored.to_string()).unwrap()]);
    let replayed = planned("  replay: {generation: 1}\n", upgraded.stages.clone());
    assert_eq!(
        [&new, &upgraded, &replayed].map(schema),
        ["gross DECIMAL(13, 3)", "gross DOUBLE", "gross DECIMAL(13, 3)"]
    );
}

#[test]
fn no_edit_of_a_look_up_strands_the_rows_of_a_keyed_stream() {
    let spec = "  tables: [{name: t, key: [k], source: {kafka: {topic: places}, schema: 'k INT, x DOUBLE, y DOUBLE'}}]
  stages:
    - name: s
      source: {kafka: {topic: in}, schema: 'id INT, lat DOUBLE, lon DOUBLE', key: [id]}
      steps:
        - nearby: {table: t, from: [lat, lon], to: [x, y], within: 5km, limit: 1}
        - http: {url: 'http://127.0.0.1/old/{id}', schema: h INT, concurrency: 4}
        - exec: {command: [python3, first.py], keep: [id], schema: e INT, timeout: 9s}
      sink: {kafka: {topic: out}}";
    let planned = |spec: &str| {
        let manifest: Pipeline = from_value(yaml::documents(&pipeline(spec)).unwrap().remove(0)).unwrap();
        (plan(&manifest, &Catalog::default(), &Overrides::default()).unwrap().stages, manifest.spec)
    };
    let is_refused = |(old, new): (&str, &str)| {
        let ((running, _), (stages, spec)) = (planned(spec), planned(&spec.replace(old, new)));
        refusal(&spec, &running, &stages, &stages[0]).is_some()
    };
    assert_eq!(
        [("places", "others"), ("5km", "6km"), ("/old/", "/new/"), ("first.py", "second.py")].map(is_refused),
        [true; 4]
    );
    assert_eq!([("concurrency: 4", "concurrency: 9"), ("9s", "20s")].map(is_refused), [false; 2]);
}
