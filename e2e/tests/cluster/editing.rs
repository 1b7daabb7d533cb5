//! An edit changes what it names and nothing else, and loses no row.

use serde_json::{Value, json};
use tailrace_e2e::{Namespace, Uploader, equal, eventually, sorted};

use crate::{pipeline, zone};

fn numbers(select: &str, second: &str, more: &str) -> String {
    let stages = format!(
        "  partitions: 2
  stages:
    - name: first
      source: {{upload: {{}}, format: csv, header: false, schema: n BIGINT}}
      steps: [sql: 'SELECT {select} FROM input']
    - name: second
      source: {{stage: first}}
      steps: [{second}]
      sink: {{dataset: out/numbers}}
{more}"
    );
    pipeline("numbers", &stages) + &zone("out", "{tier: Distilled}")
}

fn pods(namespace: &Namespace, stage: &str) -> Vec<String> {
    namespace.names(&format!("pods --selector tailrace.dev/stage={stage}"))
}

fn expect_rows(namespace: &Namespace, rows: &[Value]) {
    eventually("the rows", || equal(sorted(&namespace.rows("out/numbers")), sorted(rows)));
}

#[test]
fn only_the_changed_stage_rolls_and_a_wrong_edit_changes_nothing() {
    let namespace = Namespace::new("edit");
    let extra = "    - {name: extra, source: {upload: {}}, sink: {log: {}}}";
    namespace.apply(&numbers("n", "sql: 'SELECT n * 2 AS m FROM input'", extra));
    namespace.wait_for("numbers", "Running");
    let (first, second) = (pods(&namespace, "first"), pods(&namespace, "second"));
    let mut uploader = Uploader::new(&namespace, "numbers-first");
    uploader.post("a", "1\n", "a");
    expect_rows(&namespace, &[json!({"m": 2})]);

    namespace.apply(&numbers("n", "sql: 'SELECT nn * 3 AS m FROM input'", extra));
    assert_eq!(
        namespace.wait_for("numbers", "InvalidSpec"),
        r#"stage "second", step 1 (sql): no column "nn"; did you mean "n"?"#
    );
    eventually("an Event", || {
        equal(namespace.kubectl("get events --field-selector reason=InvalidSpec").contains("did you mean"), true)
    });
    uploader.post("b", "2\n", "b");
    expect_rows(&namespace, &[json!({"m": 2}), json!({"m": 4})]);
    assert_eq!(pods(&namespace, "second"), second);

    namespace.apply(&numbers("n", "sql: 'SELECT n * 10 AS m FROM input'", "      scaling: {min: 2}"));
    namespace.wait_for("numbers", "Running");
    eventually("two new pods", || {
        equal(pods(&namespace, "second").iter().map(|pod| second.contains(pod)).collect(), vec![false; 2])
    });
    assert_eq!(pods(&namespace, "first"), first);
    uploader.post("c", "3\n", "c");
    expect_rows(&namespace, &[json!({"m": 2}), json!({"m": 4}), json!({"m": 30})]);

    eventually("the removed stage's objects to go", || {
        let left = [namespace.names("deployments,services,secrets,configmaps"), namespace.topics_and_groups()].concat();
        equal(left.into_iter().filter(|name| name.contains("extra")).collect(), Vec::<String>::new())
    });
    assert_eq!(namespace.names("configmaps --selector tailrace.dev/pipeline").len(), 2);
}

#[test]
fn the_last_good_plan_is_looked_after_while_an_edit_is_refused() {
    let namespace = Namespace::new("kept");
    let (copy, two) = ("sql: 'SELECT n AS m FROM input'", "      scaling: {min: 2}");
    let replicas = || namespace.get("deployment/numbers-second")["spec"]["replicas"].as_i64();
    namespace.apply(&numbers("n", copy, two));
    namespace.wait_for("numbers", "Running");
    let mut uploader = Uploader::new(&namespace, "numbers-first");

    // Kubernetes refuses this one. Its new column would have stopped both stages.
    let (first, greedy) =
        (pods(&namespace, "first"), "      pod: {resources: {requests: {cpu: '2'}, limits: {cpu: '1'}}}");
    namespace.apply(&numbers("n, 1 AS more", copy, greedy));
    assert!(namespace.wait_for("numbers", "ApplyFailed").contains("must be less than or equal to cpu limit"));
    assert_eq!((pods(&namespace, "first"), replicas()), (first, Some(2)));

    namespace.apply(&numbers("nn", copy, two).replace("name: second", "name: renamed"));
    namespace.wait_for("numbers", "InvalidSpec");
    assert_eq!(replicas(), Some(2));

    namespace.kubectl("delete deployment/numbers-second --cascade=foreground");
    uploader.post("a", "7\n", "a");
    expect_rows(&namespace, &[json!({"m": 7})]);
}

#[test]
fn rows_between_two_stages_are_drained_before_their_columns_change() {
    let namespace = Namespace::new("drain");
    let stuck = "      pod: {nodeSelector: {no-such: node}}";
    namespace.apply(&numbers("n", "sql: 'SELECT n AS m FROM input'", stuck));
    assert!(namespace.wait_for("numbers", "Failing").contains("didn't match"));
    let mut uploader = Uploader::new(&namespace, "numbers-first");
    assert_eq!(uploader.post("a", "1\n2\n", "a").0, 200);

    // The rows wait for a stage that is suspended with the old plan, and the new plan could not read them.
    namespace.apply(&numbers("n", "sql: 'SELECT n AS m FROM input'", "  suspend: true"));
    namespace.wait_for("numbers", "Suspended");
    namespace.apply(&numbers("n + 100 AS renamed", "sql: 'SELECT renamed AS m FROM input'", ""));
    namespace.wait_for("numbers", "Running");
    uploader.post("b", "3\n", "b");
    expect_rows(&namespace, &[json!({"m": 1}), json!({"m": 2}), json!({"m": 103})]);
    eventually("the old topic to go", || {
        equal(namespace.topics_and_groups().iter().filter(|name| name.contains(".out-")).count(), 1)
    });
}

#[test]
fn suspend_stops_every_stage_while_a_drain_is_stuck() {
    let (namespace, step) = (Namespace::new("stuck"), "sql: 'SELECT n AS m FROM input'");
    let more = "      pod: {nodeSelector: {no-such: node}}\n    - {name: extra, source: {upload: {}}, sink: {log: {}}}";
    namespace.apply(&numbers("n", step, more));
    namespace.wait_for("numbers", "Failing");
    assert_eq!(Uploader::new(&namespace, "numbers-first").post("a", "1\n", "a").0, 200);
    namespace.apply(&numbers("n, 1 AS more", step, more));
    namespace.wait_for("numbers", "Draining");
    assert_eq!(pods(&namespace, "extra").len(), 1);
    namespace.apply(&numbers("n, 1 AS more", step, &format!("{more}\n  suspend: true")));
    eventually("the other stage to stop", || equal(pods(&namespace, "extra"), vec![]));
}

#[test]
fn a_stage_that_is_taken_from_between_two_first_finishes_its_rows() {
    let (namespace, step) = (Namespace::new("between"), "sql: 'SELECT n AS m FROM input'");
    let around = |more: &str| {
        let middle = "    - name: middle
      source: {stage: first}
      steps: [sql: 'SELECT -n AS n FROM input']";
        numbers("n", step, &format!("{middle}\n{more}")).replacen("{stage: first}", "{stage: middle}", 1)
    };
    namespace.apply(&around("      pod: {nodeSelector: {no-such: node}}"));
    assert!(namespace.wait_for("numbers", "Failing").contains("didn't match"));
    let mut uploader = Uploader::new(&namespace, "numbers-first");
    assert_eq!(uploader.post("a", "1\n2\n", "a").0, 200);
    namespace.apply(&around("  suspend: true"));
    namespace.wait_for("numbers", "Suspended");
    namespace.apply(&numbers("n", step, ""));
    namespace.wait_for("numbers", "Running");
    uploader.post("b", "3\n", "b");
    expect_rows(&namespace, &[-1, -2, 3].map(|m| json!({"m": m})));
}

#[test]
fn state_survives_an_edit_of_another_step_and_an_edit_that_it_cannot_survive_is_refused() {
    let namespace = Namespace::new("state");
    let steps = |before: &str, select: &str| {
        format!(
            "sql: 'SELECT n % 2 AS odd, {before} AS n FROM input', aggregate: {{name: total, by: [odd], select: '{select} AS total'}}"
        )
    };
    let totals = |rows: Value| {
        eventually("the totals", || {
            equal(sorted(&namespace.final_rows("out/numbers")), sorted(rows.as_array().unwrap()))
        })
    };
    namespace.apply(&numbers("n", &steps("n", "sum(n)"), ""));
    namespace.wait_for("numbers", "Running");
    let mut uploader = Uploader::new(&namespace, "numbers-first");
    uploader.post("a", "1\n2\n3\n", "a");
    totals(json!([{"odd": 0, "total": 2}, {"odd": 1, "total": 4}]));

    namespace.apply(&numbers("n", &steps("n", "max(n)"), ""));
    assert!(namespace.wait_for("numbers", "InvalidSpec").contains("its select was `sum(n)` and would be `max(n)`"));

    let old = pods(&namespace, "second");
    namespace.apply(&numbers("n", &steps("n * 100", "sum(n)"), ""));
    namespace.wait_for("numbers", "Running");
    eventually("the old pod to go", || equal(pods(&namespace, "second").iter().any(|pod| old.contains(pod)), false));
    uploader.post("b", "5\n", "b");
    totals(json!([{"odd": 0, "total": 2}, {"odd": 1, "total": 504}]));
}

#[test]
fn the_api_server_refuses_what_the_schema_can_tell() {
    let namespace = Namespace::new("refused");
    let stage =
        |source: &str| pipeline("wrong", &format!("  stages: [{{name: a, source: {source}, sink: {{log: {{}}}}}}]"));
    let cases = [
        (stage("{upload: {}, file: {path: /x}}"), "set exactly one of kafka, stage, dataset, file, upload"),
        (stage("{upload: {}, fromat: csv}"), "unknown field"),
        (stage("{dataset: no-slash}"), "should match"),
        (stage("{upload: {}}").replace("name: wrong", "name: with.dot"), "the name must start with a letter"),
        (zone("raw", "{tier: Raw, retention: 1d}"), "retention applies only"),
    ];
    for (manifest, complaint) in cases {
        let refusal = namespace.attempt(&["apply", "-f", "-"], &manifest).unwrap_err();
        assert!(refusal.contains(complaint), "{refusal}");
    }
    assert!(
        namespace
            .kubectl("explain pipeline.spec.stages.source.aliases")
            .contains("the other names that its field may have")
    );

    // kubectl reads an unquoted `on` as `true`.
    let join = "  stages: [{name: a, source: {stage: b}, steps: [join: {name: j, with: b, on: [id], window: same}]}]";
    namespace.apply(&pipeline("join", join));
    assert_eq!(namespace.get("pipeline/join")["spec"]["stages"][0]["steps"][0]["join"]["true"], json!(["id"]));
}
