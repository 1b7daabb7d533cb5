//! What the chart offers beyond its defaults.

use tailrace_e2e::{Chart, Namespace, attempt, run};

use crate::{pipeline, zone};

#[test]
fn a_release_that_is_confined_serves_its_namespaces_and_no_other() {
    let [first, second, other] = ["first", "second", "other"].map(Namespace::new);
    let served = [format!("namespaces[0]={}", first.0), format!("namespaces[1]={}", second.0)];
    Chart::install(&[&served[0], &served[1], "networkPolicy.enabled=true"]);
    let verdict = std::panic::catch_unwind(|| {
        let take = pipeline("take", "  stages: [{name: a, source: {upload: {}}, sink: {dataset: z/a}}]");
        [&other, &second].iter().for_each(|each| each.apply(&(take.clone() + &zone("z", "{tier: Raw}"))));
        run("helm", &["test", "tailrace", "--namespace", "tailrace-system"]);
        second.kubectl("wait --for=condition=Ready pipelines,zones --all --timeout=3m");
        assert_eq!(other.names("deployments"), [""; 0]);
        let as_operator = ["get", "pipelines", "--as", "system:serviceaccount:tailrace-system:tailrace"];
        second.attempt(&as_operator, "").unwrap();
        assert!(other.attempt(&as_operator, "").unwrap_err().contains("Forbidden"));
        assert_eq!(second.names("networkpolicies"), ["tailrace-archiver", "tailrace-driver", "tailrace-worker"]);

        // New operators find one of their namespaces closed to them, as if it were deleted.
        first.kubectl("delete rolebinding/tailrace-pipelines");
        Chart::kubectl("delete pods --selector app.kubernetes.io/component=operator");
        second.apply(&pipeline("late", "  stages: [{name: a, source: {upload: {}}, sink: {log: {}}}]"));
        second.wait_for("late", "Running");
    });
    Chart::install(&[]);
    verdict.unwrap();
    other.wait_for("take", "Running");
    assert_eq!(
        attempt("kubectl", &["get", "networkpolicies", "--all-namespaces", "-o", "name"], ""),
        Ok(String::new())
    );
}
