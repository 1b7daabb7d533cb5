//! `tailrace run --kafka` against the servers that `make integration` starts. Topics are written and read
//! with kcat.

mod archive;
mod chaos;
mod clients;
mod contract;
mod damage;
mod databases;
mod expressions;
mod failures;
mod history;
mod kafka;
mod keyed_sinks;
mod life;
mod outside;
mod protection;
mod proxy;
mod pulls;
mod recipes;
mod redrive;
mod registry;
mod samples;
mod secured;
mod state;
mod stored;
mod time;
mod uploads;
mod web;

use std::collections::BTreeMap;
use std::process::{Child, Stdio};

use serde_json::Value;
use tailrace_api::{Topic, TopicKind};
use tailrace_e2e::{attempt, cells, equal, eventually, expect_rows, json, json_lines, run};
use tailrace_kafka::{Admin, Settings};

use crate::{Desk, pipeline};

fn servers() -> String {
    std::env::var("TAILRACE_TEST_KAFKA")
        .expect("these tests need a broker: run `make integration`, or `make unit` for the others")
}

fn database_url() -> String {
    let [user, host, port] = ["PGUSER", "PGHOST", "PGPORT"].map(|name| std::env::var(name).unwrap_or_default());
    format!("user={user} host={host} port={port} dbname=postgres password=p@ss/word")
}

fn admin() -> Admin {
    Admin::new(&Settings::plain(&servers())).unwrap()
}

fn create(topic: &str, partitions: i32) {
    admin().create(&[Topic { name: topic.into(), partitions, kind: TopicKind::Sink }]).unwrap();
    eventually("the topic", || admin().bounds(topic, partitions - 1).map_err(|error| error.to_string()));
}

/// Each line is a message. `more` are further arguments of kcat.
fn produce(topic: &str, more: &str, lines: &str) {
    let args =
        format!("-P -b {} -t {topic} -X enable.idempotence=true -X partitioner=murmur2_random {more}", servers());
    attempt("kcat", &args.split_whitespace().collect::<Vec<_>>(), lines).unwrap();
}

/// The committed messages, each with its `key`, `payload` and `partition`.
fn messages(topic: &str) -> Vec<Value> {
    let args =
        format!("-C -e -q -J -b {} -t {topic} -X isolation.level=read_committed -X fetch.wait.max.ms=10", servers());
    json_lines(&attempt("kcat", &args.split(' ').collect::<Vec<_>>(), "").unwrap_or_default())
}

fn rows(topic: &str) -> Vec<Value> {
    messages(topic).iter().filter_map(|message| message["payload"].as_str().map(json)).collect()
}

fn final_rows(topic: &str) -> Vec<Value> {
    let last: BTreeMap<_, _> =
        messages(topic).into_iter().map(|m| (m["key"].to_string(), m["payload"].as_str().map(json))).collect();
    last.into_values().flatten().collect()
}

fn psql(query: &str) -> String {
    attempt("psql", &["-XAtq", "-v", "ON_ERROR_STOP=1", "-c", query], "").unwrap_or_else(|failure| failure)
}

fn table(name: &str) -> Vec<Value> {
    psql(&format!("SET timezone = 'UTC'; SELECT to_jsonb(t) FROM {name} t"))
        .lines()
        .filter_map(|row| serde_json::from_str(row).ok())
        .collect()
}

/// Manifests in a folder of their own, under a namespace of their own.
struct Deployment {
    desk: Desk,
    name: &'static str,
    args: String,
    variables: Vec<(&'static str, String)>,
}

/// Killed when it is dropped.
struct Process(Child);

impl Deployment {
    /// `$-` in the spec stands for the name and a hyphen, which keeps the tests' topics apart.
    fn new(name: &'static str, spec: &str) -> Self {
        let deployment = Self::of(name, "-f p.yaml");
        deployment.edit(spec);
        deployment
    }

    /// With a lake, whose zone `z` makes versions without delay.
    fn with_lake(name: &'static str, spec: &str) -> Self {
        let deployment = Self::of(name, "-f p.yaml -f zones.yaml --lake lake");
        deployment.edit(spec);
        deployment.desk.write("zones.yaml", crate::zone("z", "{tier: Harmonized, commitInterval: 100ms}"));
        deployment
    }

    fn of(name: &'static str, args: &str) -> Self {
        let args = format!("run {args} --kafka {} --namespace {name} --listen 127.0.0.1:0", servers());
        Self {
            desk: Desk::new(),
            name,
            args,
            variables: vec![("DATABASE_URL", database_url()), ("PASSWORD", clients::PASSWORD.into())],
        }
    }

    fn edit(&self, spec: &str) {
        self.desk.write("p.yaml", pipeline(&spec.replace("$-", &format!("{}-", self.name))));
    }

    fn start(&self) -> Process {
        self.start_with("")
    }

    fn start_with(&self, more: &str) -> Process {
        let log = std::fs::File::options().create(true).append(true).open(self.desk.path("log")).unwrap();
        Process(
            self.desk
                .command(&format!("{} {more}", self.args))
                .envs(self.variables.clone())
                .stdout(Stdio::null())
                .stderr(log)
                .spawn()
                .unwrap(),
        )
    }

    #[track_caller]
    fn expect_in_log(&self, words: &str) {
        eventually(words, || Some(self.desk.read("log")).filter(|log| !log.contains(words)).map_or(Ok(()), Err));
    }

    /// Where the log says that it listens.
    fn address(&self, scheme: &str) -> String {
        eventually("its address", || {
            let log = self.desk.read("log");
            let rest = log.split_once(&format!("{scheme}://")).and_then(|(_, rest)| rest.split_once(['/', '\n']));
            rest.map(|(address, _)| address.into()).ok_or(log.clone())
        })
    }

    /// The rows of a query of the folder `lake`, which may not have the table yet.
    fn stored(&self, sql: &str) -> Vec<Value> {
        json_lines(&self.desk.ask("", sql).stdout)
    }

    #[track_caller]
    fn expect_cells(&self, sql: &str, expected: &str) {
        eventually(sql, || {
            let answer = self.desk.ask("", sql);
            equal(&*(cells(&json_lines(&answer.stdout)) + &answer.stderr), expected)
        });
    }

    fn trigger(&self, stage: &str) {
        self.desk.tailrace(&format!("trigger {stage} --kafka {} --namespace {}", servers(), self.name)).ok();
    }

    /// `args` start with what to show.
    fn tail(&self, args: &str) -> Vec<Value> {
        self.desk.tailrace(&format!("-n {} tail {args} --filename . --kafka {}", self.name, servers())).rows()
    }

    fn internal(&self, name: &str) -> String {
        format!("tailrace.{}.pipeline.test.{name}", self.name)
    }

    fn dead_letters(&self) -> Vec<Value> {
        rows(&self.internal("dead-letters"))
    }

    fn reasons(&self) -> Vec<Value> {
        self.dead_letters().iter().map(|letter| letter["reason"].clone()).collect()
    }
}

impl Drop for Deployment {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.desk.read("log"));
        }
    }
}

impl Process {
    fn signal(&self, name: &str) {
        run("kill", &[&format!("-{name}"), &self.0.id().to_string()]);
    }

    #[track_caller]
    fn status(&mut self) -> Option<i32> {
        eventually("the process to end", || self.0.try_wait().unwrap().ok_or_else(String::new)).code()
    }

    /// A process that is stopped before it handles signals has no status.
    #[track_caller]
    fn stop(mut self) {
        self.signal("TERM");
        assert!(matches!(self.status(), Some(0) | None));
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
