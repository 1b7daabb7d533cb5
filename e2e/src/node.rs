//! What only the cluster's node can do to a pod.

use serde_json::Value;

use crate::{attempt, repository, run, skip};

pub struct Node;

fn container(pod: &Value) -> &str {
    pod["status"]["containerStatuses"][0]["containerID"]
        .as_str()
        .unwrap_or_default()
        .trim_start_matches("containerd://")
}

impl Node {
    /// The arguments are split at spaces.
    #[track_caller]
    pub fn run(args: &str) -> String {
        run(&repository("e2e/node"), &args.split(' ').collect::<Vec<_>>())
    }

    /// Whether it is the rig's, which has this machine's programs. If not, it says that the test is skipped.
    pub fn can_serve() -> bool {
        let is_rig = std::env::var("TAILRACE_CLUSTER").as_deref() == Ok("rig");
        if !is_rig {
            skip("only the rig's node can run this test's servers");
        }
        is_rig
    }

    pub fn shell(script: &str) -> Result<String, String> {
        attempt(&repository("e2e/node"), &["exec", "sh", "-c", script], "")
    }

    /// Signals the process of a pod, as `kubectl get -o json` gives it.
    #[track_caller]
    pub fn signal(signal: &str, pod: &Value) {
        Self::run(&format!("exec ctr --namespace k8s.io tasks kill --signal SIG{signal} {}", container(pod)));
    }

    /// The process id of a pod, unless that has ended.
    pub fn process(pod: &Value) -> Option<String> {
        let tasks =
            attempt(&repository("e2e/node"), &["exec", "ctr", "--namespace", "k8s.io", "tasks", "ls"], "").ok()?;
        Some(tasks.lines().find(|line| line.starts_with(container(pod)))?.split_whitespace().nth(1)?.into())
    }

    /// Drops, or lets pass again, what a pod sends to the broker.
    pub fn cut_off(pod: &Value, cut: bool) {
        let (action, address) = (if cut { "-I" } else { "-D" }, pod["status"]["podIP"].as_str().unwrap_or_default());
        Self::run(&format!("exec iptables --wait -t raw {action} PREROUTING -s {address} -p tcp --dport 9092 -j DROP"));
    }
}
