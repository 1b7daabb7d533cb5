//! One operator acts at a time, and no more than it must.

use std::time::Duration;

use tailrace_e2e::{Chart, Namespace, equal, eventually};

use crate::pipeline;

const TAKE: &str = "  stages: [{name: take, source: {upload: {}}, sink: {log: {}}}]";

fn ready_operators() -> usize {
    Chart::operators().iter().filter(|pod| pod["status"]["containerStatuses"][0]["ready"] == true).count()
}

#[test]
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

#[test]
fn an_upgrade_with_which_pods_cannot_start_stops_one_pipeline_and_no_more() {
    let (namespace, names) = (Namespace::new("upgrade"), ["a", "b", "c"]);
    namespace.apply(&names.map(|name| pipeline(name, TAKE)).concat());
    namespace.kubectl("wait --for=condition=Ready pipelines --all --timeout=3m");
    let reasons = || {
        let mut reasons = names
            .map(|name| namespace.get(&format!("pipeline/{name}"))["status"]["conditions"][0]["reason"].to_string());
        reasons.sort();
        reasons.join(" ").replace('"', "")
    };
    Chart::install(&["pod.nodeSelector.no-such=node"]);
    let verdict = std::panic::catch_unwind(|| {
        eventually("one to fail", || equal(reasons(), "Failing Running Running".into()));
        // The others ask for their turn every 3 s.
        std::thread::sleep(Duration::from_secs(7));
        assert_eq!(reasons(), "Failing Running Running");
    });
    Chart::install(&["pod.env[0].name=NEW", "pod.env[0].value=release"]);
    verdict.unwrap();
    eventually("all to be upgraded", || equal(namespace.kubectl("get pods -o yaml").matches("name: NEW").count(), 3));
    namespace.kubectl("wait --for=condition=Ready pipelines --all --timeout=3m");
}
