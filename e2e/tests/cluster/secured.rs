//! The chart on a broker that demands SCRAM over TLS, and has ACLs.

use serde_json::json;
use tailrace_e2e::{Chart, Namespace, Node, attempt, equal, eventually, repository};

use crate::pipeline;

const RIGHT: &str = "p@ss/word";
const WRONG: &str = "hunter2";
/// The image has no other program.
const SPEC: &str = "  stages:
    - name: s
      source: {exec: {command: [tailrace, --version]}, format: text}
      sink: {kafka: {topic: shop-out, format: text}}";

fn on_node(script: &str) -> Result<String, String> {
    let start = format!("cd {} && export KAFKA_PORT=19292", repository("e2e/rig"));
    Node::shell(&format!("{start} && {script}"))
}

/// A change of its pods makes the kubelet bring them the new content at once.
fn set_password(namespace: &str, authority: &str, password: &str) {
    let secret = json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "login", "namespace": namespace},
        "stringData": {"username": "tailrace", "password": password, "ca.crt": authority}});
    attempt("kubectl", &["apply", "-f", "-"], &secret.to_string()).unwrap();
    let nudge = format!("nudge={}", password.len());
    let _ = attempt("kubectl", &["annotate", "pods", "--all", "--overwrite", "--namespace", namespace, &nudge], "");
}

fn story(namespace: &Namespace, authority: &str) {
    set_password("tailrace-system", authority, WRONG);
    set_password(&namespace.0, authority, WRONG);
    let broker = "kafka.bootstrapServers=10.244.0.1:19294";
    Chart::install(&[broker, "kafka.tls=true", "kafka.sasl=SCRAM-SHA-512", "kafka.secret=login"]);
    namespace.apply(&pipeline("shop", SPEC));
    let mut shown = namespace.wait_for("shop", "BrokerRefused");
    assert!(shown.contains("invalid credentials"), "{shown}");

    set_password("tailrace-system", authority, RIGHT);
    eventually("the pod's refusal", || {
        let message = namespace.wait_for("shop", "Failing");
        if message.contains("invalid credentials") { Ok(()) } else { Err(message) }
    });
    shown += &(namespace.logs("s") + &namespace.kubectl("get pipelines -o yaml"));

    set_password(&namespace.0, authority, RIGHT);
    namespace.wait_for("shop", "Running");
    let output = || on_node("kcat -C -e -q -b 127.0.0.1:19292 -t shop-out");
    eventually("the output", || equal(output()?, format!("tailrace {}\n", env!("CARGO_PKG_VERSION"))));
    shown += &(namespace.logs("s") + &namespace.kubectl("get pipelines,configmaps,deployments,pods,events -o yaml"));
    shown += &Chart::kubectl("logs --selector app.kubernetes.io/component=operator --tail=-1");
    assert!(!shown.contains(RIGHT) && !shown.contains(WRONG), "{shown}");
}

#[test]
#[ignore = "make test-long runs it"]
fn a_wrong_password_shows_in_status_and_no_password_shows_anywhere() {
    if !Node::can_serve() {
        return;
    }
    let namespace = Namespace::new("secured");
    let start = "./certificates $keys 10.244.0.1 && ./kafka stop && ./secured-kafka $keys 10.244.0.1";
    let authority = on_node(&format!("keys=$(mktemp -d) && {start} && cat $keys/ca.crt")).unwrap();
    let verdict = std::panic::catch_unwind(|| story(&namespace, &authority));
    namespace.kubectl("delete pipelines --all");
    Chart::install(&[]);
    on_node("./kafka stop").unwrap();
    Chart::kubectl("rollout status statefulset/tailrace-kafka");
    verdict.unwrap();
}
