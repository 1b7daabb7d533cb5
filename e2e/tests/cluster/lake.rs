//! Zones keep tables on volumes or S3, and are queried from outside the cluster.

use serde_json::{Value, json};
use tailrace_e2e::{Broker, Chart, Namespace, Node, Uploader, cells, equal, eventually, json_lines};

use crate::{pipeline, zone};

fn archiver(namespace: &Namespace, zone: &str) -> Value {
    namespace.get(&format!("zone/{zone}"))["status"]["archiver"].take()
}

fn catalog(namespace: &Namespace, zone: &str, fields: &[&str]) -> String {
    let entries = namespace.get(&format!("zone/{zone}"))["status"]["datasets"].take();
    let pick = |entry: &Value| fields.iter().map(|field| (*field, entry[field].clone())).collect();
    cells(&entries.as_array().into_iter().flatten().map(pick).collect::<Vec<Value>>())
}

#[test]
fn history_outlives_topics_and_zones_and_is_replayed() {
    let namespace = Namespace::new("lake");
    let numbers = |factor: u8, more: &str| {
        let stages = format!(
            "  stages:
    - {{name: take, source: {{upload: {{}}, format: csv, schema: n INT, publishRaw: raw/numbers}}, steps: [sql: SELECT n * {factor} AS n FROM input], sink: {{dataset: clean/numbers}}}}\n{more}"
        );
        pipeline("numbers", &stages)
    };
    let raw = zone("raw", "{tier: Raw, topicRetention: 1s, storage: {volume: {size: 1Gi}}}");
    let others = zone("clean", "{tier: Harmonized, commitInterval: 1s}") + &zone("play", "{tier: Explorative}");
    let copy =
        pipeline("copy", "  stages: [{name: copy, source: {dataset: clean/numbers}, sink: {dataset: clean/copies}}]");
    namespace.apply(&(numbers(1, "") + &copy + &raw + &others));
    namespace.kubectl("wait --for=condition=Ready pipelines,zones --all --timeout=3m");
    let upload =
        |name: &str, body: &str| assert_eq!(Uploader::new(&namespace, "numbers-take").post(name, body, name).0, 200);
    upload("a.csv", "n\n1\n2\n");
    namespace.expect_cells("SELECT n FROM clean.copies ORDER BY n", "1, 2");

    Node::signal("KILL", &namespace.get("pods --selector tailrace.dev/zone=clean")["items"][0]);
    upload("b.csv", "n\n3\n");
    eventually("the catalog", || equal(&*catalog(&namespace, "clean", &["name", "rows"]), "copies 3, numbers 3"));
    assert_eq!(archiver(&namespace, "clean")["restartCauses"], json!({"Crashed": 1}));
    let lineage =
        json!(["upload numbers-take -> raw/numbers", "raw/numbers -> clean/numbers", "clean/numbers -> clean/copies"]);
    assert_eq!(namespace.get("zone/clean")["status"]["datasets"][0]["lineage"], lineage);
    let versions = json!([{"dataset": "clean/numbers", "version": 1}, {"dataset": "raw/numbers", "version": 1}]);
    eventually("the run in status", || equal(&namespace.stage("numbers", "take")["runs"][1]["versions"], &versions));
    eventually("the Raw topic to be trimmed", || equal(namespace.rows("raw/numbers").len(), 0));

    namespace.kubectl("delete zone/raw --cascade=foreground");
    namespace.apply(&raw.replace(" topicRetention: 1s,", ""));
    namespace.kubectl("wait --for=condition=Ready zone/raw --timeout=3m");
    for zone in ["raw", "play"] {
        eventually("an idle archiver to sleep", || equal(&archiver(&namespace, zone)["replicas"], &0.into()));
    }
    namespace.apply(&numbers(10, "  replay: {generation: 1}"));
    namespace.expect_cells("SELECT n FROM clean.copies ORDER BY n", "10, 20, 30");
    upload("c.csv", "n\n4\n");
    namespace.expect_cells("SELECT n FROM clean.copies ORDER BY n", "10, 20, 30, 40");
    assert_eq!(namespace.stage("copy", "copy")["generation"], 1);
    eventually("the replaced topics to go", || {
        equal(namespace.topics_and_groups().contains(&"clean.copies".into()), false)
    });

    namespace.tailrace("query --into play/top", &["SELECT max(n) AS n FROM clean.numbers"]).unwrap();
    eventually("the saved result", || equal(&*catalog(&namespace, "play", &["name", "rows", "saved"]), "top 1 true"));
    namespace.tailrace("promote play/top clean/top", &[]).unwrap();
    namespace.apply(&pipeline("top", "  stages: [{name: show, source: {dataset: clean/top}, sink: {log: {}}}]"));
    eventually("a pipeline to read it", || equal(namespace.logs("show").contains(r#"{"n":40}"#), true));
    eventually("it to leave Explorative", || equal(&*catalog(&namespace, "play", &["name"]), ""));

    // A zone that is made again finds its tables.
    namespace.kubectl("delete pipelines --all");
    namespace.kubectl("delete zone/clean --cascade=foreground");
    assert_eq!(namespace.names("pvc").join(" "), "clean-archiver play-archiver raw-archiver");
    namespace.apply(&zone("clean", "{tier: Harmonized, commitInterval: 1s}"));
    namespace.expect_cells("SELECT n FROM clean.top", "40");
}

#[test]
fn a_triggered_snapshot_stays_protected_and_only_readers_get_the_key() {
    let namespace = Namespace::new("protect");
    namespace
        .kubectl("create secret generic people --from-literal=list=id,email\n1,hidden@example.com\nx,hidden-too\n");
    let safe = zone("safe", "{tier: Harmonized, readers: [people], datasets: [{name: people, protected: [email]}]}");
    let stages = "  pod: {volumes: [{name: in, mountPath: /in, secret: {secretName: people}}]}
  stages:
    - name: pull
      source: {file: {path: /in/list}, format: csv, schema: 'id INT, email TEXT', key: [id], snapshot: true, schedule: ['0 0 29 2 *']}
      sink: {dataset: safe/people}";
    let reader = |name: &str, schema: &str| {
        pipeline(
            name,
            &format!(
                "  stages: [{{name: {name}, source: {{dataset: safe/people, schema: '{schema}'}}, sink: {{log: {{}}}}}}]"
            ),
        )
    };
    namespace.apply(
        &(safe + &pipeline("people", stages) + &reader("curious", "id INT, email TEXT") + &reader("modest", "id INT")),
    );
    namespace.wait_for("people", "Running");
    assert!(
        namespace.wait_for("curious", "InvalidSpec").contains(r#"does not name pipeline "curious" in its readers"#)
    );

    let failure = namespace.tailrace("trigger people --wait", &[]).unwrap_err();
    assert!(failure.contains("Incomplete: 2 records, 1 dead letters"), "{failure}");
    namespace
        .kubectl("annotate pipeline/people --overwrite trigger.tailrace.dev/pull=again trigger.tailrace.dev/pul=1");
    namespace.expect_cells(
        "SELECT cause, trigger = 'again', state FROM runs ORDER BY id",
        "trigger false Incomplete, trigger true Succeeded",
    );
    assert!(namespace.events("TriggerIgnored")[0].contains(r#"no stage "pul""#));
    let revealed = namespace.tailrace("query --reveal", &["SELECT id, reveal(email) FROM safe.people"]).unwrap();
    assert_eq!(cells(&json_lines(&revealed)), "1 hidden@example.com");

    eventually("the open column in the log", || equal(namespace.logs("modest").contains(r#"{"id":1"#), true));
    let has_key = |name: &str| namespace.get(&format!("deployment/{name}")).to_string().contains("safe-zone-key");
    assert_eq!(["people-pull", "modest-modest", "safe-archiver"].map(has_key), [true, false, false]);
    let pattern = format!("tailrace.{}.(safe.*|.*dead-letters)", namespace.0);
    let topics = eventually("the rows and the dead letter", || {
        let text = Broker::consume(&format!("--include {pattern} --formatter-property print.headers=true"));
        if text.contains(r#""email":"sealed1:"#) && text.contains(r#""cause":"parse""#) { Ok(text) } else { Err(text) }
    });
    for text in [
        topics,
        namespace.kubectl("get pipelines,zones,events,configmaps -o json"),
        namespace.kubectl("logs --selector tailrace.dev/stage --tail=-1"),
        Chart::kubectl("logs --selector app.kubernetes.io/component=operator --tail=-1"),
    ] {
        assert!(!text.contains("hidden"), "{text}");
    }
}

#[test]
fn a_zone_keeps_its_tables_on_s3() {
    if !Node::can_serve() {
        return;
    }
    let (namespace, server) = (Namespace::new("bucket"), "http://10.244.0.1:19000");
    let process =
        Node::shell("timeout 600 moto_server --host 10.244.0.1 --port 19000 >/dev/null 2>&1 </dev/null & echo $!")
            .unwrap();
    eventually("the bucket", || Node::shell(&format!("curl -fsS --noproxy '*' -X PUT {server}/lake")));
    let stage = "  stages: [{name: take, source: {upload: {}, schema: n INT}, sink: {dataset: far/numbers}}]";
    let far = |url: &str| zone("far", &format!("{{tier: Raw, storage: {{url: '{url}', credentialsSecret: bucket}}}}"));
    namespace.apply(&(far("s3://lake/far") + &pipeline("numbers", stage)));
    let ready = || namespace.get("zone/far")["status"]["conditions"][0]["message"].to_string();
    eventually("the missing Secret in status", || equal(ready().contains(r#"secret \"bucket\" not found"#), true));
    namespace.kubectl(&format!(
        "create secret generic bucket --from-literal=AWS_ACCESS_KEY_ID=test --from-literal=AWS_SECRET_ACCESS_KEY=test --from-literal=AWS_ENDPOINT_URL={server}"
    ));
    namespace.wait_for("numbers", "Running");
    Uploader::new(&namespace, "numbers-take").post("a", "{\"n\": 7}", "a");
    namespace.expect_cells("SELECT * FROM far.numbers", "7");
    let listing = Node::shell(&format!("curl -fsS --noproxy '*' {server}/lake"));
    Node::shell(&format!("kill {process}")).unwrap();
    assert!(
        listing.unwrap().contains("far/numbers/_delta_log/00000000000000000000.json")
            && namespace.names("pvc").is_empty()
    );
    assert!(namespace.attempt(&["apply", "-f", "-"], &far("s3://lake/other")).unwrap_err().contains("cannot move"));
}
