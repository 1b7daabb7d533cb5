//! The failure matrix. The tests check that no row loses or repeats a record, and the bench times the same rows.

use std::time::Duration;

use chrono::Utc;
use serde_json::{Value, json};

use crate::flow::Flow;
use crate::ledger::{KEYS, Time};
use crate::{Broker, Chart, Node, attempt, equal, eventually, name};

const SECOND: Duration = Duration::from_secs(1);

/// A failure's name, and what brings it about and waits for the cure. That gives the time at which it struck.
pub type Failure = (&'static str, fn(&Flow) -> Time);

/// Shows the gaps that the load itself leaves.
pub const NONE: Failure = ("none", |_| Utc::now());

pub const OF_PODS: [Failure; 10] = [
    ("worker process killed", |flow| kill(flow, "worker", 0)),
    ("worker process killed a second time", |flow| kill(flow, "worker", 1)),
    ("worker pod deleted by force", |flow| delete(flow, &["worker"])),
    ("worker pod evicted", evict),
    ("driver process killed", |flow| kill(flow, "driver", 0)),
    ("driver pod deleted by force", |flow| delete(flow, &["driver"])),
    ("every pod deleted by force", |flow| delete(flow, &["driver", "worker"])),
    ("worker frozen", |flow| freeze(flow, "worker")),
    ("driver frozen", |flow| freeze(flow, "driver")),
    ("worker cut off from the broker", cut_off),
];

pub const OF_SURROUNDINGS: [Failure; 4] = [
    ("leading operator killed", kill_leader),
    ("driver process killed a second time, under the standby", |flow| kill(flow, "driver", 1)),
    ("broker killed", kill_broker),
    ("API server down for a minute", halt_api_server),
];

pub const CHANGES: [Failure; 5] = [
    ("scale up", |flow| rescale(flow, 1, 3)),
    ("scale down", |flow| rescale(flow, 3, 1)),
    ("rolling edit", edit),
    ("suspend and resume", suspend),
    ("helm upgrade", upgrade),
];

/// One worker with all keys in its state, under load.
pub fn flow() -> Flow {
    let mut flow = Flow::new(4, "expect: n >= 0", "{min: 1, max: 1}");
    flow.send(KEYS);
    flow.check();
    flow.start_load(20);
    flow.ledger.wait_for_output(SECOND);
    flow
}

/// Gives the longest gap in output.
pub fn undergo(flow: &Flow, (_, strike): &Failure) -> Duration {
    flow.ledger.longest_gap(settle(flow, strike(flow)))
}

/// The supervisor takes failures for one streak until it has seen commits well after the last.
fn settle(flow: &Flow, struck: Time) -> Time {
    flow.wait_until_ready();
    flow.ledger.wait_for_output(5 * SECOND);
    struck
}

fn restarts(flow: &Flow, stage: &str, cause: &str) -> i64 {
    flow.status(stage)["restartCauses"][cause].as_i64().unwrap_or(0)
}

/// Does something to the pod of each stage, and waits until output is back and status has the cause.
fn strike(flow: &Flow, stages: &[&str], cause: &str, harm: impl FnOnce(&[Value])) -> Time {
    let pods: Vec<Value> = stages.iter().flat_map(|stage| flow.pods(stage)).collect();
    let (before, struck): (Vec<i64>, _) =
        (stages.iter().map(|stage| restarts(flow, stage, cause)).collect(), Utc::now());
    harm(&pods);
    flow.ledger.wait_for_output(SECOND);
    for (stage, before) in stages.iter().zip(before) {
        eventually(&format!("{stage} to show as {cause}"), || equal(restarts(flow, stage, cause), before + 1));
    }
    struck
}

/// The kubelet restarts a container at once only the first time.
fn kill(flow: &Flow, stage: &str, earlier: i64) -> Time {
    let once = || strike(flow, &[stage], "Crashed", |pods| Node::signal("KILL", &pods[0]));
    let restarted = || flow.pods(stage)[0]["status"]["containerStatuses"][0]["restartCount"].as_i64();
    if restarted() != Some(earlier) {
        settle(flow, if earlier == 0 { delete(flow, &[stage]) } else { once() });
    }
    let (pod, struck) = (flow.pods(stage).remove(0), once());
    assert_eq!(name(&flow.pods(stage)[0]) == name(&pod), earlier == 0, "whether the pod was kept");
    struck
}

fn delete(flow: &Flow, stages: &[&str]) -> Time {
    strike(flow, stages, "Deleted", |pods| {
        let names: Vec<&str> = pods.iter().map(name).collect();
        flow.namespace.kubectl(&format!("delete pods {} --grace-period=0 --force", names.join(" ")));
    })
}

fn evict(flow: &Flow) -> Time {
    strike(flow, &["worker"], "Evicted", |pods| {
        let path = format!("/api/v1/namespaces/{}/pods/{}/eviction", flow.namespace.0, name(&pods[0]));
        let eviction = json!({"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name(&pods[0])}});
        attempt("kubectl", &["create", "--raw", &path, "-f", "-"], &eviction.to_string()).expect("an eviction");
    })
}

/// The zombie wakes up when its successor is at work.
fn freeze(flow: &Flow, stage: &str) -> Time {
    let zombie = flow.pods(stage).remove(0);
    let struck = strike(flow, &[stage], "Frozen", |_| Node::signal("STOP", &zombie));
    Node::signal("CONT", &zombie);
    eventually("the zombie to end", || equal(Node::process(&zombie), None));
    struck
}

fn cut_off(flow: &Flow) -> Time {
    let pod = flow.pods("worker").remove(0);
    let struck = std::panic::catch_unwind(|| strike(flow, &["worker"], "CutOff", |_| Node::cut_off(&pod, true)));
    Node::cut_off(&pod, false);
    struck.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Does something that is no reason to restart a pod of the pipeline.
fn spare(flow: &Flow, harm: impl FnOnce()) -> Time {
    let processes = || ["driver", "worker"].map(|stage| flow.pods(stage).iter().map(Node::process).collect::<Vec<_>>());
    let (before, struck) = (processes(), Utc::now());
    harm();
    flow.ledger.wait_for_output(SECOND);
    flow.wait_until_ready();
    assert_eq!(processes(), before);
    struck
}

/// It is frozen first, so that it cannot hand its Lease over.
fn kill_leader(flow: &Flow) -> Time {
    spare(flow, || {
        let leader = Chart::leader();
        Node::signal("STOP", &leader);
        Chart::kubectl(&format!("delete pod {} --grace-period=0 --force", name(&leader)));
        assert_ne!(name(&Chart::leader()), name(&leader));
    })
}

fn kill_broker(flow: &Flow) -> Time {
    spare(flow, Broker::kill)
}

fn halt_api_server(flow: &Flow) -> Time {
    spare(flow, || {
        Node::run("halt");
        // This pause waits for nothing: it is the outage.
        std::thread::sleep(60 * SECOND);
        Node::run("resume");
        eventually("the API server", || attempt("kubectl", &["get", "--raw", "/readyz"], ""));
        eventually("a leader at work", || {
            equal(Chart::metrics("tailrace_operator_leader"), vec!["tailrace_operator_leader 1".into()])
        });
    })
}

/// Changes something, and waits until the worker has so many pods. None counts as a restart.
fn change(flow: &Flow, replicas: usize, change: impl FnOnce()) -> Time {
    let (restarts, struck) = (flow.status("worker")["restarts"].clone(), Utc::now());
    change();
    flow.wait_until_ready();
    eventually("the old pods to go", || {
        equal(flow.namespace.names("pods --selector tailrace.dev/stage=worker").len(), replicas)
    });
    assert_eq!(flow.status("worker")["restarts"], restarts);
    struck
}

fn rescale(flow: &Flow, from: usize, to: usize) -> Time {
    let set = |count: usize| change(flow, count, || flow.edit("stages/1/scaling", json!({"min": count, "max": count})));
    if flow.pods("worker").len() != from {
        settle(flow, set(from));
    }
    set(to)
}

/// Does something that gives the worker a new pod.
fn roll(flow: &Flow, cause: impl FnOnce()) -> Time {
    let old = flow.pods("worker").remove(0);
    change(flow, 1, || {
        cause();
        flow.namespace.kubectl(&format!("wait --for=delete pod/{} --timeout=3m", name(&old)));
    })
}

fn edit(flow: &Flow) -> Time {
    roll(flow, || flow.edit("stages/1/steps/1/expect", format!("n > -{}", Utc::now().timestamp()).into()))
}

fn suspend(flow: &Flow) -> Time {
    roll(flow, || {
        flow.edit("suspend", true.into());
        eventually("no pods", || equal(flow.namespace.names("pods --selector tailrace.dev/pipeline"), vec![]));
        flow.edit("suspend", false.into());
    })
}

fn upgrade(flow: &Flow) -> Time {
    roll(flow, || {
        Chart::install(&["pod.env[0].name=UPGRADED", &format!("pod.env[0].value=at-{}", Utc::now().timestamp())])
    })
}
