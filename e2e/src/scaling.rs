//! A tenfold step in load, then none, then one record. The tests check the moves, and the bench times them.

use std::time::Duration;

use chrono::Utc;
use serde_json::{Value, json};

use crate::flow::Flow;
use crate::{equal, eventually};

pub struct Story {
    /// The notes of the Events from the step on, while the load lasted.
    pub moves: Vec<String>,
    pub replicas: i64,
    /// From the step until the pods of the last move were ready.
    pub scaled_after: Duration,
    /// From the upload of a record for the sleeping stage until it could be read, committed.
    pub woke_after: Vec<Duration>,
}

const WATCHED: Duration = Duration::from_secs(45);

/// The load steps from a tenth of `rate` to all of it, in records a second. That is a multiple of 100.
pub fn tell(wakings: usize, rate: u32, edits: &[(&str, Value)]) -> Story {
    // A look-up's rate limit lets a worker take a third, however few cores the node has. The pod asks itself.
    let step =
        format!("http: {{url: 'http://127.0.0.1:9090/absent/{{n}}', schema: absent INT, perMinute: {}}}", 20 * rate);
    let mut flow = Flow::new(12, &step, "{}");
    edits.iter().for_each(|(path, value)| flow.edit(path, value.clone()));
    flow.namespace.wait_for("flow", "Running");
    flow.start_load(rate / 100);
    eventually("some seconds of load", || equal(flow.ledger.numbers().len() > rate as usize * 5 / 3, true));
    assert_eq!(flow.namespace.events("Scaled"), Vec::<String>::new());

    flow.set_load(rate / 10);
    let (stepped, mut scaled, mut replicas) = (Utc::now(), Utc::now(), 1);
    while Utc::now() < stepped + WATCHED {
        let status = flow.status("worker");
        if status["replicas"] != replicas && status["replicas"] == status["readyReplicas"] {
            (scaled, replicas) = (Utc::now(), status["replicas"].as_i64().unwrap_or(0));
        }
        // This pause waits for nothing: the stage is watched for a set time, to see whether it moves again.
        std::thread::sleep(Duration::from_millis(500));
    }
    let moves = flow.namespace.events("Scaled");
    eventually("the workers to keep up", || {
        let status = flow.status("worker");
        let keeps_up = status["lag"].as_u64().is_some_and(|lag| lag < (rate * 10 / 3).into())
            && status["rate"].as_f64() > Some((rate * 2 / 3).into());
        keeps_up.then_some(()).ok_or_else(|| status.to_string())
    });
    flow.stop_load();
    flow.check();

    flow.edit("stages/1/scaling", json!({"catchUp": "5s", "max": 1}));
    let woke_after = (0..wakings).map(|_| wake(&mut flow)).collect();
    Story { moves, replicas, scaled_after: (scaled - stepped).to_std().unwrap_or_default(), woke_after }
}

fn wake(flow: &mut Flow) -> Duration {
    eventually("the stage to sleep", || {
        equal(flow.namespace.names("pods --selector tailrace.dev/stage=worker"), vec![])
    });
    assert_eq!(flow.status("worker")["lastScaling"]["reason"], "no input for 10 s");
    flow.wait_until_ready();
    flow.send(1);
    let sent = Utc::now();
    flow.check();
    assert_eq!(flow.status("worker")["lastScaling"]["reason"], "input is waiting");
    flow.ledger.last_total().and_then(|time| (time - sent).to_std().ok()).unwrap_or_default()
}
