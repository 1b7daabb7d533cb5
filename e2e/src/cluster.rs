//! The cluster that the kubeconfig names, with the chart installed. Its topics are read with Kafka's own tools.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::Once;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use serde_json::{Value, json};

use crate::node::Node;
use crate::program::Program;
use crate::{attempt, cells, equal, eventually, json, json_lines, name, repository, run};

const SYSTEM: &str = "tailrace-system";

fn create_restricted(namespace: &str) {
    let manifest = format!(
        "{{apiVersion: v1, kind: Namespace, metadata: {{name: {namespace}, labels: {{pod-security.kubernetes.io/enforce: restricted}}}}}}"
    );
    attempt("kubectl", &["apply", "-f", "-"], &format!("---\n{manifest}"))
        .unwrap_or_else(|failure| panic!("{failure}"));
}

/// The release of the chart.
pub struct Chart;

impl Chart {
    /// Installs or upgrades it with these values beside the image, and waits until the old operators have gone.
    pub fn install(values: &[&str]) {
        let image = std::env::var("TAILRACE_IMAGE")
            .expect("TAILRACE_IMAGE names an image that the cluster has; `make e2e` sets it");
        let (name, tag) = image.rsplit_once(':').expect("an image with a tag");
        let (chart, image) = (repository("charts/tailrace"), format!("image.repository={name},image.tag={tag}"));
        create_restricted(SYSTEM);
        run("helm", &["lint", "--strict", &chart]);
        let values = [&[&*image], values].concat().join(",");
        run(
            "helm",
            &[
                "upgrade",
                "--install",
                "tailrace",
                &chart,
                "--namespace",
                SYSTEM,
                "--set",
                &values,
                "--wait",
                "--timeout",
                "5m",
            ],
        );
        eventually("two operators", || equal(Self::operators().len(), 2));
    }

    /// Runs kubectl in its namespace.
    #[track_caller]
    pub fn kubectl(args: &str) -> String {
        run("kubectl", &["--namespace", SYSTEM].into_iter().chain(args.split(' ')).collect::<Vec<_>>())
    }

    pub fn operators() -> Vec<Value> {
        let pods = json(&Self::kubectl("get pods --selector app.kubernetes.io/component=operator -o json"));
        pods["items"].as_array().cloned().unwrap_or_default()
    }

    /// The pod that holds the Lease.
    pub fn leader() -> Value {
        eventually("a leader", || {
            let holder = Self::kubectl("get lease/tailrace-operator -o jsonpath={.spec.holderIdentity}");
            Self::operators().into_iter().find(|pod| pod["metadata"]["name"] == *holder).ok_or(holder)
        })
    }

    /// The lines of the leader's metrics that start so.
    pub fn metrics(start: &str) -> Vec<String> {
        let path = format!("/api/v1/namespaces/{SYSTEM}/pods/{}:9090/proxy/metrics", name(&Self::leader()));
        Self::kubectl(&format!("get --raw {path}"))
            .lines()
            .filter(|line| line.starts_with(start))
            .map(String::from)
            .collect()
    }
}

/// A new namespace that enforces the `restricted` Pod Security level. It is deleted when the test has passed.
pub struct Namespace(pub String);

impl Namespace {
    pub fn new(name: &str) -> Self {
        static INSTALLED: Once = Once::new();
        INSTALLED.call_once(|| Chart::install(&[]));
        static MADE: AtomicU32 = AtomicU32::new(0);
        let name = format!("{name}-{}-{}", std::process::id(), MADE.fetch_add(1, Relaxed));
        create_restricted(&name);
        Self(name)
    }

    pub fn attempt(&self, args: &[&str], input: &str) -> Result<String, String> {
        attempt("kubectl", &[&["--namespace", &self.0], args].concat(), input)
    }

    /// The arguments are split at spaces.
    #[track_caller]
    pub fn kubectl(&self, args: &str) -> String {
        self.attempt(&args.split(' ').collect::<Vec<_>>(), "").unwrap_or_else(|failure| panic!("{failure}"))
    }

    #[track_caller]
    pub fn apply(&self, manifests: &str) {
        self.attempt(&["apply", "-f", "-"], manifests).unwrap_or_else(|failure| panic!("{failure}"));
    }

    pub fn get(&self, what: &str) -> Value {
        json(&self.kubectl(&format!("get {what} -o json")))
    }

    pub fn names(&self, what: &str) -> Vec<String> {
        self.kubectl(&format!("get {what} -o jsonpath={{.items[*].metadata.name}}"))
            .split_whitespace()
            .map(String::from)
            .collect()
    }

    /// Waits until the `Ready` condition of the pipeline's present spec has this reason, and gives its message.
    #[track_caller]
    pub fn wait_for(&self, pipeline: &str, reason: &str) -> String {
        eventually(&format!("pipeline {pipeline} to be {reason}"), || {
            let found = self.get(&format!("pipeline/{pipeline}"));
            let ready = &found["status"]["conditions"][0];
            let reached = ready["reason"] == reason && ready["observedGeneration"] == found["metadata"]["generation"];
            if reached {
                Ok(ready["message"].as_str().unwrap_or_default().into())
            } else {
                Err(found["status"].to_string())
            }
        })
    }

    /// A stage's entry in its pipeline's status.
    pub fn stage(&self, pipeline: &str, stage: &str) -> Value {
        let found = self.get(&format!("pipeline/{pipeline}"));
        found["status"]["stages"]
            .as_array()
            .into_iter()
            .flatten()
            .find(|entry| entry["name"] == stage)
            .cloned()
            .unwrap_or_default()
    }

    /// The notes of the Events with this reason, oldest first.
    pub fn events(&self, reason: &str) -> Vec<String> {
        let notes = self.kubectl(&format!(
            "get events --field-selector reason={reason} --sort-by .eventTime -o custom-columns=:.message --no-headers"
        ));
        notes.lines().map(String::from).collect()
    }

    /// Runs the command as from a laptop. The first arguments are split at spaces.
    pub fn tailrace(&self, args: &str, more: &[&str]) -> Result<String, String> {
        let binary = std::env::var("TAILRACE_BINARY").expect("`make e2e` names the binary");
        attempt(&binary, &[&args.split(' ').collect::<Vec<_>>(), &["--namespace", &self.0][..], more].concat(), "")
    }

    /// Starts the command, for one that goes on. The arguments are split at spaces.
    pub fn start_tailrace(&self, args: &str) -> Program {
        let binary = std::env::var("TAILRACE_BINARY").expect("`make e2e` names the binary");
        Program::start(Command::new(binary).args(["-n", &self.0]).args(args.split(' ')))
    }

    /// Waits until a query gives these [`cells`].
    #[track_caller]
    pub fn expect_cells(&self, sql: &str, expected: &str) {
        eventually(sql, || equal(&*cells(&json_lines(&self.tailrace("query", &[sql])?)), expected));
    }

    pub fn dataset_topic(&self, dataset: &str) -> String {
        format!("tailrace.{}.{}", self.0, dataset.replace('/', "."))
    }

    /// A dataset's committed rows.
    pub fn rows(&self, dataset: &str) -> Vec<Value> {
        Broker::read(&self.dataset_topic(dataset)).into_iter().filter_map(|(_, row)| row).collect()
    }

    /// The rows that are left of a keyed dataset.
    pub fn final_rows(&self, dataset: &str) -> Vec<Value> {
        Broker::read(&self.dataset_topic(dataset))
            .into_iter()
            .collect::<BTreeMap<_, _>>()
            .into_values()
            .flatten()
            .collect()
    }

    pub fn dead_letters(&self, pipeline: &str) -> Vec<Value> {
        let topic = self.kubectl(&format!("get pipeline/{pipeline} -o jsonpath={{.status.deadLetters}}"));
        Broker::read(&topic).into_iter().filter_map(|(_, letter)| letter).collect()
    }

    /// The names of this namespace's topics and groups, without what they all start with.
    pub fn topics_and_groups(&self) -> Vec<String> {
        let listed = Broker::tool("TopicCommand --list") + &Broker::tool("consumer.group.ConsumerGroupCommand --list");
        let mut names: Vec<String> = listed
            .lines()
            .filter_map(|name| Some(name.strip_prefix(&format!("tailrace.{}.", self.0))?.into()))
            .collect();
        names.sort();
        names
    }

    /// What a stage's pods have written to their logs, or why those cannot be read yet.
    pub fn logs(&self, stage: &str) -> String {
        let selector = format!("tailrace.dev/stage={stage}");
        self.attempt(&["logs", "--selector", &selector, "--tail=-1"], "").unwrap_or_else(|failure| failure)
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let seen = [
                &["get", "pipelines,zones,pods", "-o", "wide"][..],
                &["logs", "--selector", "tailrace.dev/stage", "--prefix"],
            ];
            seen.iter().for_each(|args| eprintln!("{}", self.attempt(args, "").unwrap_or_else(|failure| failure)));
            eprintln!("{}", Chart::kubectl("logs --selector app.kubernetes.io/component=operator --tail=40"));
        }
        let _ = attempt("kubectl", &["delete", "namespace", &self.0, "--wait=false"], "");
    }
}

/// The chart's trial broker.
pub struct Broker;

impl Broker {
    /// Waits until it is ready.
    pub fn pod() -> Value {
        eventually("the broker", || {
            let pod = json(&Chart::kubectl("get pod/tailrace-kafka-0 -o json"));
            equal(&pod["status"]["containerStatuses"][0]["ready"], &true.into()).map(|()| pod)
        })
    }

    /// Ends its process without warning. It starts again in a new pod.
    pub fn kill() {
        Node::signal("KILL", &Self::pod());
        // The kubelet would wait longer and longer before it restarts the container.
        Chart::kubectl("delete pod/tailrace-kafka-0");
    }

    /// Runs one of Kafka's tools beside the broker.
    pub fn tool(command: &str) -> String {
        let java = "exec tailrace-kafka-0 -- java -Xmx128m -XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Dlog4j2.level=OFF";
        Chart::kubectl(&format!("{java} org.apache.kafka.tools.{command} --bootstrap-server localhost:9092"))
    }

    /// What Kafka's consumer prints, with keys, until no more comes. On a busy machine it may give up before it has joined
    /// its group, so silence is believed only after a longer wait.
    pub fn consume(options: &str) -> String {
        let tool = "consumer.ConsoleConsumer --from-beginning --formatter-property print.key=true";
        let mut attempts =
            [3, 15].into_iter().map(|seconds| Self::tool(&format!("{tool} --timeout-ms {seconds}000 {options}")));
        attempts.find(|text| !text.trim().is_empty()).unwrap_or_default()
    }

    /// The key and the value of each committed message.
    pub fn read(topic: &str) -> Vec<(String, Option<Value>)> {
        let text = Self::consume(&format!("--topic {topic} --isolation-level read_committed"));
        let messages = text.lines().filter_map(|line| line.split_once('\t'));
        messages.map(|(key, value)| (key.into(), Some(json(value)).filter(|value| !value.is_null()))).collect()
    }
}

/// A pod with one container, which meets the `restricted` level.
pub(crate) fn confined_pod(name: &str, mut container: Value) -> String {
    container["name"] = name.into();
    container["securityContext"] = json!({"allowPrivilegeEscalation": false, "capabilities": {"drop": ["ALL"]}});
    let context = json!({"runAsNonRoot": true, "runAsUser": 1000, "seccompProfile": {"type": "RuntimeDefault"}});
    let spec = json!({"restartPolicy": "Never", "terminationGracePeriodSeconds": 0, "securityContext": context, "containers": [container]});
    json!({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": spec}).to_string()
}
