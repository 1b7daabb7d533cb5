//! Whatever fails, the pipeline heals unaided, and loses and repeats nothing.

use serde_json::Value;
use tailrace_e2e::failures::{self, CHANGES, Failure, OF_PODS, OF_SURROUNDINGS};
use tailrace_e2e::flow::Flow;
use tailrace_e2e::ledger::Ledger;
use tailrace_e2e::{Chart, Namespace, Node, Uploader, equal, eventually};

use crate::pipeline;

fn survive(rows: &[Failure]) -> Flow {
    let mut flow = failures::flow();
    for row in rows {
        eprintln!("{}: a gap of {:.1?}", row.0, failures::undergo(&flow, row));
    }
    flow.stop_load();
    flow.check();
    flow
}

#[test]
fn pods_fail_in_every_way() {
    let Flow { namespace, .. } = survive(&OF_PODS);
    assert!(namespace.events("CutOff")[0].ends_with("Kafka answers the operator, but not this pod"));
    let labels = format!(r#"cause="Frozen",namespace="{}",pipeline="flow",stage="driver",zone="""#, namespace.0);
    let metric = format!("tailrace_operator_restarts_total{{{labels}}}");
    assert_eq!(Chart::metrics(&metric), [format!("{metric} 1")]);
}

#[test]
#[ignore = "make test-long runs it"]
fn the_operator_the_broker_and_the_api_server_fail() {
    survive(&OF_SURROUNDINGS);
}

#[test]
#[ignore = "make test-long runs it"]
fn the_pipeline_and_the_chart_change_under_load() {
    survive(&CHANGES);
}

#[test]
fn a_zombie_commits_nothing_and_the_checker_fails_without_transactions() {
    // The numbers are written before this step, which keeps their transaction open for some seconds.
    let slow = "expect: sha512(repeat('x', 100000 + n % 2)) IS NOT NULL";
    let mut flow = Flow::new(1, slow, "{min: 1}");
    let everything = Ledger::new(&flow.namespace, false);
    flow.send(1);
    eventually("both readers", || everything.check(1).and(flow.ledger.check(1)));
    // The readers are a little behind, so a freeze may come just after the commit. That proves nothing, and is tried again.
    let zombie = (0..4).find_map(|_| freeze_in_a_transaction(&mut flow, &everything)).expect("a repeat");
    eventually("the zombie to end", || equal(Node::process(&zombie), None));
    flow.send(1);
    flow.check();
    assert!(everything.check(flow.sent).is_err_and(|why| why.ends_with(" is repeated")));
}

/// Freezes the worker until all numbers are committed. Gives its pod, if another has had to write some of them again.
fn freeze_in_a_transaction(flow: &mut Flow, everything: &Ledger) -> Option<Value> {
    let worker = flow.pods("worker").remove(0);
    flow.send(1000);
    // The first few may have been a batch of their own.
    let is_open = || everything.numbers().len() > flow.ledger.numbers().len() + 100;
    eventually("the open transaction", || equal(is_open(), true).or_else(|_| flow.ledger.check(flow.sent)));
    Node::signal("STOP", &worker);
    flow.check();
    Node::signal("CONT", &worker);
    flow.send(1);
    flow.check();
    eventually("the last number", || equal(everything.numbers().contains(&(flow.sent - 1)), true));
    everything.check(flow.sent).is_err().then_some(worker)
}

#[test]
fn a_failure_that_repeats_degrades_the_pipeline_until_an_edit_cures_it() {
    let namespace = Namespace::new("degraded");
    let spec = |limit: &str| {
        let steps = "[sql: \"SELECT repeat(line, 100000) AS line FROM input\", dedupe: {name: large, by: [line]}, sql: SELECT length(line) AS n FROM input]";
        let keep = format!(
            "{{name: keep, source: {{stage: take}}, steps: {steps}, sink: {{log: {{}}}}, pod: {{resources: {{limits: {{memory: {limit}}}}}}}}}"
        );
        pipeline("greedy", &format!("  stages: [{{name: take, source: {{upload: {{}}, format: text}}}}, {keep}]"))
    };
    namespace.apply(&spec("150Mi"));
    namespace.wait_for("greedy", "Running");
    Uploader::new(&namespace, "greedy-take").post(
        "a",
        &(1000..1400).map(|n| format!("{n}\n")).collect::<String>(),
        "a",
    );
    namespace.kubectl("wait --for=condition=Degraded pipeline/greedy --timeout=3m");
    let message = namespace.wait_for("greedy", "Failing");
    assert!(
        message.starts_with(r#"stage "keep": "#) && message.contains("raise pod.resources.limits.memory"),
        "{message}"
    );
    assert!(namespace.stage("greedy", "keep")["restartCauses"]["OutOfMemory"].as_i64() >= Some(3));

    namespace.apply(&spec("3Gi"));
    namespace.kubectl("wait --for=condition=Degraded=false pipeline/greedy --timeout=3m");
    eventually("the rows", || equal(namespace.logs("keep").contains(r#"{"n":400000}"#), true));
}
