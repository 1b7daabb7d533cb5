//! An edit that would double, lose or strand rows is refused, and its way out works.

use serde_json::json;
use tailrace_e2e::{equal, eventually};

use super::{Deployment, admin, create, final_rows, messages, produce, psql, table};

const COPY: &str = "  stages: [{name: s, source: {kafka: {topic: $-in}, schema: n INT}, sink: {dataset: z/t}}]";
const REPLAY: &str = "  replay: {generation: 1}\n";

/// Runs a pipeline that copies ten rows to a table.
fn filled(name: &'static str) -> Deployment {
    let deployment = Deployment::with_lake(name, COPY);
    create(&format!("{name}-in"), 1);
    produce(&format!("{name}-in"), "-k secret", &(0..10).map(|n| format!("{{\"n\": {n}}}\n")).collect::<String>());
    let process = deployment.start();
    deployment.expect_cells("SELECT count(*) FROM z.t", "10");
    process.stop();
    deployment
}

impl Deployment {
    #[track_caller]
    fn expect_refusal(&self, spec: &str, words: &str) {
        self.edit(spec);
        assert_eq!(self.start().status(), Some(2));
        assert!(self.desk.read("log").contains(words));
    }
}

#[test]
fn a_stage_or_pipeline_that_starts_over_does_not_double_its_table() {
    let deployment = filled("over");
    assert!(messages("tailrace.over.z.t").iter().all(|message| message["key"].is_null()), "a key that no column holds");
    deployment.expect_refusal(&COPY.replace("name: s", "name: renamed"), "undo the renaming");
    eventually("its topics to go", || {
        admin().prune(&deployment.internal(""), &Default::default()).map_err(|error| error.to_string())
    });
    deployment.expect_refusal(COPY, "z/t has rows from an earlier pipeline");

    deployment.edit(&format!("{REPLAY}{COPY}"));
    produce("over-in", "", "{\"n\": 10}\n");
    let _process = deployment.start();
    deployment.expect_cells("SELECT count(*), max(n) FROM z.t", "11 10");
}

#[test]
fn a_table_that_outlives_kafka_is_neither_doubled_nor_overwritten() {
    let copy =
        "  stages: [{name: s, source: {file: {path: in.csv}, format: csv, schema: n INT}, sink: {dataset: z/t}}]";
    let sum = "  stages:
    - name: s
      source: {upload: {}, format: csv, schema: n INT}
      steps: [sql: 'SELECT n, 0 AS k FROM input', aggregate: {name: sum, by: [k], select: sum(n) AS n}]
      sink: {dataset: z/t}";
    // A run without a broker leaves tables and no topics.
    let stranded = |name, spec| {
        let deployment = Deployment::with_lake(name, spec);
        deployment.desk.write("in.csv", "n\n1\n2\n");
        deployment.desk.tailrace("run -f p.yaml -f zones.yaml --lake lake --input s=in.csv").ok();
        deployment
    };
    stranded("overwritten", sum).expect_refusal(sum, "Kafka does not have the state behind the rows of z/t");

    let deployment = stranded("outlived", copy);
    deployment.expect_refusal(copy, "z/t has rows from an earlier pipeline");
    deployment.edit(&format!("{REPLAY}{copy}"));
    deployment.desk.write("in.csv", "n\n1\n2\n4\n");
    let _process = deployment.start();
    deployment.expect_cells("SELECT count(*), sum(n) FROM z.t", "3 7");
}

#[test]
fn a_replay_takes_no_part_of_a_source_for_the_whole() {
    let deployment = filled("cut");
    admin().trim("cut-in", 0, 8).unwrap();
    deployment.expect_refusal(&format!("{REPLAY}{COPY}"), "the topic cut-in no longer has its first records");
    deployment.expect_cells("SELECT count(*) FROM z.t", "10");

    deployment.edit(&format!("  replay: {{generation: 1, from: '2020-01-01T00:00:00Z'}}\n{COPY}"));
    let _process = deployment.start();
    deployment.expect_cells("SELECT count(*) FROM z.t", "2");
}

#[test]
fn a_replay_into_a_database_waits_until_its_table_is_emptied() {
    let spec = COPY.replace("dataset: z/t", "postgres: {url: '${DATABASE_URL}', table: replayed_rows}");
    let deployment = Deployment::new("redone", &spec);
    create("redone-in", 1);
    produce("redone-in", "", "{\"n\": 1}\n{\"n\": 2}\n");
    let process = deployment.start();
    eventually("the rows", || equal(table("replayed_rows").len(), 2));
    process.stop();

    deployment
        .edit(&format!("{REPLAY}{}", spec.replace("sink:", "steps: [sql: SELECT * FROM input WHERE n > 1], sink:")));
    let _process = deployment.start();
    deployment.expect_in_log("empty it, write to another");
    assert_eq!(table("replayed_rows").len(), 2);
    psql("TRUNCATE replayed_rows");
    eventually("the new rows", || equal(table("replayed_rows"), vec![json!({"n": 2})]));
}

#[test]
fn a_keyed_stream_takes_json_keys_and_no_edit_that_strands_its_rows() {
    let spec = "  stages:
    - name: s
      source: {kafka: {topic: $-in}, schema: 'sku TEXT, n INT', key: [sku]}
      steps: [sql: SELECT * FROM input WHERE n > 0]
      sink: {kafka: {topic: $-out}}";
    let deployment = Deployment::new("strand", spec);
    create("strand-in", 1);
    let given: String = "ABCDEF".chars().map(|sku| format!("|{{\"sku\": \"{sku}\", \"n\": 1}}\n")).collect();
    let keys = ["A", r#"{"sku":"B"}"#, r#""C""#, r#"{"schema":{},"payload":{"sku":"D"}}"#, r#"["E"]"#, r#"{"id":"F"}"#];
    produce("strand-in", "-Z -K|", &(given + &keys.map(|key| format!("{key}|\n")).concat()));
    let process = deployment.start();
    eventually("the deletions", || {
        let left = (vec![json!({"sku": "F", "n": 1})], vec![json!("its key: it has no field for \"sku\"")]);
        equal((final_rows("strand-out"), deployment.reasons()), left)
    });
    process.stop();

    deployment.expect_refusal(&spec.replace("n > 0", "n > 1"), "would keep the rows that it gave before");
    let joined = "
    - name: other
      source: {kafka: {topic: $-in}, schema: 'sku TEXT, m INT', key: [sku]}
      steps: [join: {name: j, with: s, 'on': [sku]}]
      sink: {log: {}}";
    deployment.expect_refusal(&format!("{spec}{joined}"), "the new join \"j\" would never see");
}

#[test]
fn no_version_keeps_a_value_from_before_it_was_protected() {
    let spec = COPY.replace("n INT", "email TEXT");
    let deployment = Deployment::with_lake("purged", &spec);
    create("purged-in", 1);
    produce("purged-in", "", "{\"email\": \"a@example.com\"}\n");
    let process = deployment.start();
    deployment.expect_cells("SELECT email FROM z.t", "a@example.com");
    process.stop();
    let files = || tailrace_e2e::run("find", &[deployment.desk.path("lake/z/t").to_str().unwrap(), "-name", "part-*"]);
    let clear = files();

    let rules = "{tier: Harmonized, commitInterval: 100ms, readers: [test], datasets: [{name: t, protected: [email]}]}";
    deployment.desk.write("zones.yaml", crate::zone("z", rules));
    deployment.edit(&format!("{REPLAY}{spec}"));
    let _process = deployment.start();
    deployment.expect_cells("SELECT count(*) FROM z.t WHERE email <> 'a@example.com'", "1");
    assert!(!clear.trim().is_empty() && clear.lines().all(|file| !files().contains(file)), "{clear}");
    assert_ne!(deployment.desk.ask("", "SELECT * FROM z.t VERSION AS OF 0").status, 0);
}
