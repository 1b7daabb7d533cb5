use serde_json::Value;
use tailrace_e2e::{json, json_lines};

use super::{Once, PARTS, SCHEMA, expect, lines, rows_of};
use crate::services::clients::{cql, keyspace, mariadb_rows, port};
use crate::services::proxy::{Line, Proxy};
use crate::services::web::Server;
use crate::services::{Deployment, create, produce, rows, table};

struct Sink<'a> {
    name: &'static str,
    /// With `PORT` for that of its server.
    spec: &'a str,
    server: Option<u16>,
    promise: Once,
    read: &'a dyn Fn(&Deployment) -> Vec<Value>,
}

impl Sink<'_> {
    fn keeps_the_contract(self) {
        let Self { name, spec, server, promise, read } = self;
        let (proxy, topic) = (server.map(Proxy::new), format!("{name}-in"));
        let spec = spec.replace("PORT", &proxy.as_ref().map_or(0, |proxy| proxy.port).to_string());
        let stage = format!("{{name: s, source: {{kafka: {{topic: $-in}}, schema: '{SCHEMA}'}}, sink: {{{spec}}}}}");
        let deployment = Deployment::with_lake(name, &format!("  partitions: 2\n  stages: [{stage}]"));
        let (read, set) = (|| read(&deployment), |line| proxy.iter().for_each(|proxy| proxy.set(line)));
        let send = |part: usize| produce(&topic, "", &lines(&rows_of(PARTS[part].clone())));

        create(&topic, 2);
        let running = deployment.start();
        send(0);
        expect(&read, PARTS[0].clone(), promise);
        set(Line::Slow);
        send(1);
        expect(&read, PARTS[1].start..PARTS[1].start + 1, promise);
        send(2);
        drop(running);
        set(Line::Open);
        let _running = deployment.start();
        expect(&read, 0..PARTS[2].end, promise);
        set(Line::Down);
        send(3);
        proxy.iter().for_each(Proxy::await_refusal);
        set(Line::Open);
        expect(&read, 0..PARTS[3].end, promise);
        assert_eq!(deployment.reasons(), Vec::<Value>::new());
        assert!(!deployment.desk.read("log").contains("ss/word"));
    }
}

/// The last line may be on its way.
fn whole_lines(text: &str) -> Vec<Value> {
    json_lines(&text[..text.rfind('\n').unwrap_or(0)])
}

#[test]
fn kafka() {
    let read = &|_: &Deployment| rows("to-kafka-out");
    Sink { name: "to-kafka", spec: "kafka: {topic: $-out}", server: None, promise: Once::Exactly, read }
        .keeps_the_contract();
}

#[test]
fn dataset() {
    let read = &|deployment: &Deployment| deployment.stored("SELECT id, text FROM z.t");
    Sink { name: "to-dataset", spec: "dataset: z/t", server: None, promise: Once::Exactly, read }.keeps_the_contract();
}

#[test]
fn file() {
    let read = &|deployment: &Deployment| whole_lines(&deployment.desk.read("out"));
    Sink { name: "to-file", spec: "file: {path: out}", server: None, promise: Once::Exactly, read }
        .keeps_the_contract();
}

#[test]
fn log() {
    let read = &|deployment: &Deployment| {
        let log = deployment.desk.read("log");
        log.lines().filter_map(|line| serde_json::from_str(&line[line.find("{\"id\"")?..]).ok()).collect()
    };
    Sink { name: "to-log", spec: "log: {}", server: None, promise: Once::AtLeast, read }.keeps_the_contract();
}

#[test]
fn webhook() {
    let server = Server::new(|_, _| (204, String::new()));
    let read = &|_: &Deployment| server.requests().iter().map(|request| json(&request.body)).collect();
    let spec = "webhook: {url: 'http://127.0.0.1:PORT'}";
    Sink { name: "to-webhook", spec, server: Some(server.port), promise: Once::AtLeast, read }.keeps_the_contract();
}

#[test]
fn postgres() {
    let spec = "postgres: {url: 'postgres://${PGUSER}:${PASSWORD}@127.0.0.1:PORT/postgres', table: delivered}";
    let read = &|_: &Deployment| table("delivered");
    Sink { name: "to-postgres", spec, server: Some(port("PGPORT")), promise: Once::Exactly, read }.keeps_the_contract();
}

#[test]
fn mysql() {
    let spec = "mysql: {url: 'mysql://tailrace:${PASSWORD}@127.0.0.1:PORT/sink', table: 'deli`vered'}";
    let read = &|_: &Deployment| mariadb_rows("SELECT json_object('id', id, 'text', text) FROM sink.`deli``vered`");
    Sink { name: "to-mysql", spec, server: Some(port("MYSQL_TCP_PORT")), promise: Once::Exactly, read }
        .keeps_the_contract();
}

#[test]
fn cassandra() {
    keyspace("contract");
    let spec =
        "cassandra: {url: 'cassandra://cassandra:cassandra@127.0.0.1:PORT/contract', table: delivered, key: [id]}";
    let read = &|_: &Deployment| json_lines(&cql("SELECT JSON * FROM contract.delivered").unwrap_or_default());
    Sink { name: "to-cassandra", spec, server: Some(port("CASSANDRA_PORT")), promise: Once::Exactly, read }
        .keeps_the_contract();
}
