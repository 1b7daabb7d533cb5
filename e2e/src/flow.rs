//! Numbered records that flow through a driver and a stage with state, under a steady load from inside the cluster.

use serde_json::{Value, json};

use crate::cluster::{Namespace, confined_pod};
use crate::eventually;
use crate::ledger::{KEYS, Ledger};
use crate::uploader::Uploader;

pub struct Flow {
    pub namespace: Namespace,
    pub ledger: Ledger,
    /// All numbers below this have been taken, not counting those of a load that runs.
    pub sent: i64,
}

impl Flow {
    /// `step` is one more for the worker, and `scaling` its bounds, both as YAML.
    pub fn new(partitions: u32, step: &str, scaling: &str) -> Self {
        let namespace = Namespace::new("flow");
        let blanks = [
            ("PARTITIONS", &*partitions.to_string()),
            ("KEYS", &KEYS.to_string()),
            ("STEP", step),
            ("SCALING", scaling),
        ];
        namespace.apply(
            &blanks
                .iter()
                .fold(include_str!("flow.yaml").to_owned(), |text, (blank, value)| text.replace(blank, value)),
        );
        namespace.wait_for("flow", "Running");
        Self { ledger: Ledger::new(&namespace, true), namespace, sent: 0 }
    }

    /// Uploads the next numbers as one file.
    pub fn send(&mut self, count: i64) {
        let numbers = self.sent..self.sent + count;
        let (name, body) = (numbers.start.to_string(), numbers.clone().map(|n| format!("{n}\n")).collect::<String>());
        assert_eq!(Uploader::new(&self.namespace, "flow-driver").post(&name, &body, &name).0, 200);
        self.sent = numbers.end;
    }

    /// Sends `size` numbers for each tenth of a second from now on.
    pub fn start_load(&self, size: u32) {
        let token = json!({"name": "TOKEN", "valueFrom": {"secretKeyRef": {"name": "flow-driver", "key": "token"}}});
        let container = json!({
            "image": std::env::var("TAILRACE_OTHER_IMAGE").expect("`make e2e` names an image with BusyBox"),
            // Kubernetes would expand $(…).
            "command": ["sh", "-c", include_str!("load.sh").replace('$', "$$"), "load", self.sent.to_string()],
            "env": [token, {"name": "FIRST_SIZE", "value": size.to_string()}],
        });
        self.namespace.apply(&confined_pod("load", container));
        self.namespace.kubectl("wait --for=condition=Ready pod/load --timeout=2m");
    }

    pub fn set_load(&self, size: u32) {
        let script = format!("echo {size} >/tmp/next && mv /tmp/next /tmp/size");
        self.namespace
            .attempt(&["exec", "load", "--", "sh", "-c", &script], "")
            .unwrap_or_else(|failure| panic!("{failure}"));
    }

    pub fn stop_load(&mut self) {
        self.set_load(0);
        self.sent = eventually("the load's last upload", || {
            let log = self.namespace.kubectl("logs load");
            log.trim().parse().map_err(|_| log)
        });
    }

    /// Waits until the committed output is that of the numbers sent, with no loss and no repeat.
    #[track_caller]
    pub fn check(&self) {
        eventually("every number, once", || self.ledger.check(self.sent));
    }

    /// Those of a stage that have not been told to go.
    pub fn pods(&self, stage: &str) -> Vec<Value> {
        let pods = self.namespace.get(&format!("pods --selector tailrace.dev/stage={stage}"));
        pods["items"]
            .as_array()
            .into_iter()
            .flatten()
            .filter(|pod| pod["metadata"]["deletionTimestamp"].is_null())
            .cloned()
            .collect()
    }

    pub fn status(&self, stage: &str) -> Value {
        self.namespace.stage("flow", stage)
    }

    /// Sets a field of the spec, by its JSON pointer.
    pub fn edit(&self, path: &str, value: Value) {
        let patch = json!([{"op": "add", "path": format!("/spec/{path}"), "value": value}]).to_string();
        self.namespace
            .attempt(&["patch", "pipeline/flow", "--type=json", "-p", &patch], "")
            .unwrap_or_else(|failure| panic!("{failure}"));
    }

    #[track_caller]
    pub fn wait_until_ready(&self) {
        self.namespace.kubectl("wait --for=condition=Ready pipeline/flow --timeout=3m");
    }
}
