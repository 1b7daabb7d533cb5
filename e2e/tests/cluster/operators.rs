//! One operator acts at a time, and no more than it must.

use std::time::Duration;

use tailrace_e2e::{Broker, Chart, Namespace, equal, eventually};

use crate::{pipeline, zone};

const TAKE: &str = "  stages: [{name: take, source: {upload: {}}, sink: {log: {}}}]";

fn ready_operators() -> usize {
    Chart::operators().iter().filter(|pod| pod["status"]["containerStatuses"][0]["ready"] == true).count()
}

#[test]
#[ignore = "make test-long runs it"]
fn an_operator_that_cannot_renew_its_lease_stops_acting_and_is_not_ready() {
    let namespace = Namespace::new("lease");
    Chart::kubectl("delete rolebinding/tailrace");
    let verdict = std::panic::catch_unwind(|| {
        eventually("no operator to be ready", || equal(ready_operators(), 0));
        assert_eq!(Chart::metrics("tailrace_operator_leader"), ["tailrace_operator_leader 0"]);
        namespace.apply(&pipeline("late", TAKE));
        namespace.attempt(&["wait", "--for=create", "deployment/late-take", "--timeout=5s"], "").unwrap_err();
    });
    Chart::install(&[]);
    verdict.unwrap();
    namespace.wait_for("late", "Running");
}

#[test]
#[ignore = "make test-long runs it"]
fn nothing_is_reconciled_while_nothing_changes() {
    let namespace = Namespace::new("quiet");
    namespace.apply(&pipeline("quiet", TAKE));
    namespace.wait_for("quiet", "Running");
    eventually("its lag", || equal(namespace.stage("quiet", "take")["lag"].as_i64(), Some(0)));
    eventually("a quiet time", || {
        let look = || (Chart::metrics("tailrace_operator_reconciles_total"), namespace.get("pipeline/quiet"));
        let before = look();
        // This pause waits for nothing: it is longer than the operator's longest period.
        std::thread::sleep(Duration::from_secs(17));
        equal(look(), before)
    });
}

/// Upgrades the pipelines a, b and c to pods that cannot start, and then to some that can.
fn upgrade_badly_and_then_well(namespace: &Namespace, meanwhile: fn(&Namespace)) {
    let reasons = || {
        let mut reasons = ["a", "b", "c"]
            .map(|name| namespace.get(&format!("pipeline/{name}"))["status"]["conditions"][0]["reason"].to_string());
        reasons.sort();
        reasons.join(" ").replace('"', "")
    };
    let upgraded = |words: &str| namespace.kubectl("get deployments -o yaml").matches(words).count();
    Chart::install(&["pod.nodeSelector.no-such=node"]);
    let verdict = std::panic::catch_unwind(|| {
        eventually("one to fail", || equal(reasons(), "Failing Running Running".into()));
        // The others ask for their turn every 3 s.
        std::thread::sleep(Duration::from_secs(7));
        assert_eq!((reasons().as_str(), upgraded("no-such: node")), ("Failing Running Running", 1));
        meanwhile(namespace);
    });
    Chart::install(&["pod.env[0].name=NEW", "pod.env[0].value=release"]);
    verdict.unwrap();
    eventually("all to be upgraded", || equal(upgraded("name: NEW"), 3));
    namespace.kubectl("wait --for=condition=Ready pipelines --all --timeout=3m");
}

fn an_edit_that_had_to_wait_needs_no_turn(namespace: &Namespace) {
    let is_spared =
        |name: &&str| !namespace.kubectl(&format!("get deployment/{name}-take -o yaml")).contains("no-such");
    let name = ["a", "b"].into_iter().find(is_spared).expect("only one is upgraded");
    namespace.apply(&pipeline(name, &TAKE.replace("{log: {}}", "{dataset: late/t}")));
    namespace.wait_for(name, "Waiting");
    namespace.apply(&zone("late", "{tier: Landing}"));
    eventually("the edit to be applied", || equal(is_spared(&name), false));
}

#[test]
#[ignore = "make test-long runs it"]
fn an_upgrade_with_which_pods_cannot_start_stops_one_pipeline_and_no_more() {
    let namespace = Namespace::new("upgrade");
    namespace.apply(&["a", "b", "c"].map(|name| pipeline(name, TAKE)).concat());
    namespace.kubectl("wait --for=condition=Ready pipelines --all --timeout=3m");
    upgrade_badly_and_then_well(&namespace, an_edit_that_had_to_wait_needs_no_turn);
    eventually("the new pods", || equal(namespace.kubectl("get pods -o yaml").matches("name: NEW").count(), 3));
}

#[test]
#[ignore = "make test-long runs it"]
fn an_upgrade_is_tried_on_one_sleeping_pipeline_before_the_others_get_it() {
    let namespace = Namespace::new("sleepers");
    Broker::tool(&format!("TopicCommand --create --topic {}", namespace.0));
    let source = format!("{{kafka: {{topic: {}}}}}", namespace.0);
    let spec = format!("  stages: [{{name: copy, source: {source}, sink: {{log: {{}}}}, scaling: {{catchUp: 5s}}}}]");
    namespace.apply(&["a", "b", "c"].map(|name| pipeline(name, &spec)).concat());
    namespace.kubectl("wait --for=condition=Ready pipelines --all --timeout=3m");
    eventually("all to sleep", || equal(namespace.names("pods"), vec![]));
    upgrade_badly_and_then_well(&namespace, |_| {});
    assert!(namespace.events("Scaled").iter().any(|note| note.ends_with("a new release is tried")));
}
