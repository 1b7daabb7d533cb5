//! Resources come in any order, and zones hold pipelines to their rules.

use serde_json::json;
use tailrace_e2e::{Broker, Namespace, Uploader, equal, eventually};

use crate::{pipeline, zone};

#[test]
fn a_reader_applied_first_waits_for_its_zone_and_its_writer() {
    let namespace = Namespace::new("order");
    let reader = "  stages: [{name: read, source: {dataset: clean/items}, steps: [sql: SELECT id + 1 AS next FROM input], sink: {log: {}}}]";
    let writer = |name: &str| {
        pipeline(
            name,
            "  stages: [{name: take, source: {upload: {}, schema: id BIGINT}, sink: {dataset: clean/items}}]",
        )
    };
    namespace.apply(&pipeline("reader", reader));
    assert!(namespace.wait_for("reader", "Waiting").contains(r#"waiting for the Zone "clean""#));
    namespace.apply(&writer("writer"));
    namespace.apply(&zone("clean", "{tier: Harmonized}"));
    namespace.kubectl("wait --for=condition=Ready pipelines --all --timeout=3m");
    Uploader::new(&namespace, "writer-take").post("a", "{\"ID\": 41}", "a");
    eventually("the row in the log", || equal(namespace.logs("read").contains(r#"{"next":42}"#), true));

    let topic = namespace.dataset_topic("clean/items");
    let entry = json!([{
        "format": "json", "name": "items", "readers": ["reader"], "schema": "id BIGINT", "topic": topic, "writer": "writer",
        "rows": 1, "version": 0, "lineage": ["upload writer-take -> clean/items"],
    }]);
    eventually("the catalog", || {
        let mut found = namespace.get("zone/clean")["status"]["datasets"].take();
        let mut take = |field: &str| found.get_mut(0)?.as_object_mut()?.remove(field);
        equal((take("bytes").and_then(|bytes| bytes.as_u64()) > Some(0), take("updated").is_some()), (true, true))?;
        equal(&found, &entry)
    });

    namespace.apply(&writer("writer").replace("id BIGINT", "other BIGINT"));
    let refusal = namespace.wait_for("writer", "InvalidSpec");
    assert!(
        refusal.contains(r#"breaks its reader, pipeline "reader": stage "read", step 1 (sql): no column "id""#),
        "{refusal}"
    );
    namespace.apply(&pipeline("reader", &reader.replace("id + 1", "1")));
    namespace.wait_for("writer", "Running");

    namespace.apply(&writer("rival"));
    assert!(namespace.wait_for("rival", "InvalidSpec").contains(r#"clean/items is written by pipeline "writer""#));
    namespace.apply(
        &(zone("raw", "{tier: Raw}")
            + &pipeline(
                "back",
                "  stages: [{name: back, source: {dataset: clean/items}, sink: {dataset: raw/items}}]",
            )),
    );
    eventually("the tier's rule", || {
        equal(namespace.wait_for("back", "InvalidSpec").contains("data flows forward only"), true)
    });

    let copy = |from: &str, to: &str| {
        format!("{{name: copy, source: {{dataset: clean/{from}}}, sink: {{dataset: clean/{to}}}}}")
    };
    namespace.apply(&pipeline("onward", &format!("  stages: [{}]", copy("items", "copies"))));
    namespace.wait_for("onward", "Running");
    namespace.apply(&pipeline("writer", &format!("  stages: [{}]", copy("copies", "items"))));
    assert!(namespace.wait_for("writer", "InvalidSpec").contains("in a circle"));
}

#[test]
fn a_landing_zone_sets_the_retention_of_its_topics() {
    let namespace = Namespace::new("retention");
    let writer = pipeline("take", "  stages: [{name: take, source: {upload: {}}, sink: {dataset: landing/items}}]");
    let settings =
        || Broker::tool(&format!("TopicCommand --describe --topic {}", namespace.dataset_topic("landing/items")));
    namespace.apply(&(zone("landing", "{tier: Landing}") + &writer));
    namespace.wait_for("take", "Running");
    assert!(settings().contains("retention.ms=86400000"));
    namespace.apply(&zone("landing", "{tier: Landing, retention: 2h}"));
    eventually("the new retention", || {
        equal(["retention.ms=7200000", "max.message.bytes=8388608"].map(|s| settings().contains(s)), [true; 2])
    });
}
