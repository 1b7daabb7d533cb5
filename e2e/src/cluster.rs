//! The cluster that the kubeconfig names, with the chart installed. Its topics are read with Kafka's own tools.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Once;

use serde_json::Value;

use crate::{attempt, eventually, json, repository, run};

const SYSTEM: &str = "tailrace-system";

fn create_restricted(namespace: &str) {
    let manifest = format!(
        "{{apiVersion: v1, kind: Namespace, metadata: {{name: {namespace}, labels: {{pod-security.kubernetes.io/enforce: restricted}}}}}}"
    );
    attempt("kubectl", &["apply", "-f", "-"], &format!("---\n{manifest}"))
        .unwrap_or_else(|failure| panic!("{failure}"));
}

fn install() {
    let image = std::env::var("TAILRACE_IMAGE")
        .expect("TAILRACE_IMAGE names an image that the cluster has; `make e2e` sets it");
    let (repository_name, tag) = image.rsplit_once(':').expect("an image with a tag");
    create_restricted(SYSTEM);
    let (chart, values) =
        (repository("charts/tailrace"), format!("image.repository={repository_name},image.tag={tag}"));
    run("helm", &["lint", "--strict", &chart]);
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
}

/// A new namespace that enforces the `restricted` Pod Security level. It is deleted when the test has passed.
pub struct Namespace(pub String);

impl Namespace {
    pub fn new(name: &str) -> Self {
        static INSTALLED: Once = Once::new();
        INSTALLED.call_once(install);
        let name = format!("{name}-{}", std::process::id());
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

    /// What a stage's pods have written to their logs.
    pub fn logs(&self, stage: &str) -> String {
        self.kubectl(&format!("logs --selector tailrace.dev/stage={stage} --tail=-1"))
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
            eprintln!("{}", Broker::system("logs deployment/tailrace-operator --tail=40"));
        }
        let _ = attempt("kubectl", &["delete", "namespace", &self.0, "--wait=false"], "");
    }
}

/// The chart's trial broker.
pub struct Broker;

impl Broker {
    /// Runs kubectl in the chart's namespace.
    pub fn system(args: &str) -> String {
        run("kubectl", &["--namespace", SYSTEM].into_iter().chain(args.split(' ')).collect::<Vec<_>>())
    }

    /// Runs one of Kafka's tools beside the broker.
    pub fn tool(command: &str) -> String {
        let java = "exec tailrace-kafka-0 -- java -Xmx128m -XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Dlog4j2.level=OFF";
        Self::system(&format!("{java} org.apache.kafka.tools.{command} --bootstrap-server localhost:9092"))
    }

    /// The key and the value of each committed message.
    fn read(topic: &str) -> Vec<(String, Option<Value>)> {
        let options =
            "--from-beginning --isolation-level read_committed --timeout-ms 3000 --formatter-property print.key=true";
        let text = Self::tool(&format!("consumer.ConsoleConsumer --topic {topic} {options}"));
        let messages = text.lines().filter_map(|line| line.split_once('\t'));
        messages.map(|(key, value)| (key.into(), Some(json(value)).filter(|value| !value.is_null()))).collect()
    }
}

/// Uploads with curl, through a port-forward that it opens again when the pod has changed.
pub struct Uploader<'a> {
    namespace: &'a Namespace,
    service: String,
    pub token: String,
    forward: Option<(Child, String)>,
}

impl<'a> Uploader<'a> {
    pub fn new(namespace: &'a Namespace, service: &str) -> Self {
        let token = namespace.kubectl(&format!("get secret/{service} -o go-template={{{{.data.token|base64decode}}}}"));
        Self { namespace, service: service.into(), token, forward: None }
    }

    fn address(&mut self) -> Result<String, String> {
        if self.forward.is_none() {
            let mut command = Command::new("kubectl");
            command.args([
                "--namespace",
                &self.namespace.0,
                "port-forward",
                &format!("service/{}", self.service),
                ":8080",
            ]);
            let mut child =
                command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().map_err(|error| error.to_string())?;
            let mut line = String::new();
            child.stdout.as_mut().map(|stdout| BufReader::new(stdout).read_line(&mut line));
            self.forward = Some((child, line.split(' ').nth(2).unwrap_or("127.0.0.1:1").into()));
        }
        Ok(self.forward.iter().map(|(_, address)| address.as_str()).collect())
    }

    fn close(&mut self) {
        if let Some((mut child, _)) = self.forward.take() {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }

    /// Repeats until there is an answer other than 503. Gives its status and body.
    pub fn post(&mut self, name: &str, body: &str, key: &str) -> (u16, Value) {
        let (token, key) = (format!("Authorization: Bearer {}", self.token), format!("Idempotency-Key: {key}"));
        eventually("an answer to the upload", || {
            let url = format!("http://{}/{name}", self.address()?);
            let args = [
                "-sS",
                "--max-time",
                "60",
                "-w",
                "\n%{http_code}",
                "-H",
                &token,
                "-H",
                &key,
                "--data-binary",
                "@-",
                &url,
            ];
            let answer = attempt("curl", &args, body).inspect_err(|_| self.close())?;
            match answer.rsplit_once('\n') {
                Some((body, status)) if status != "503" => Ok((status.parse().unwrap_or(0), json(body))),
                _ => Err(answer),
            }
        })
    }

    /// Uploads a file under its own name, which is also its key.
    #[track_caller]
    pub fn file(&mut self, path: &Path) -> Value {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let (status, answer) = self.post(&name, &std::fs::read_to_string(path).expect("a text file"), &name);
        assert_eq!(status, 200, "{answer}");
        answer
    }
}

impl Drop for Uploader<'_> {
    fn drop(&mut self) {
        self.close();
    }
}
