//! The Confluent wire format, against Confluent's Python client. The registry is a stand-in that follows its REST API.

use std::sync::Mutex;

use serde_json::{Value, json};
use tailrace_e2e::{attempt, equal, eventually, json, json_lines};

use super::proxy::{Line, Proxy};
use super::web::Server;
use super::{Deployment, create, expect_rows, messages, rows, servers};
use crate::orders::{SCHEMA, SHOWN, orders, script};

/// Each subject has one version, and a schema's id is its place in the list.
fn registry() -> Server {
    let known = Mutex::new(Vec::<Value>::new());
    Server::new(move |request, _| {
        let (mut known, path) = (known.lock().unwrap(), request.path.split('?').next().unwrap().replace("%2F", "/"));
        let of = |known: &[Value], subject: &str| known.iter().find(|entry| entry["subject"] == subject).cloned();
        let found = match path
            .strip_prefix("/subjects/")
            .map(|rest| rest.split_once("/versions").unwrap_or((rest, "/")))
        {
            Some((subject, "")) => {
                let mut entry = json(&request.body);
                (entry["subject"], entry["version"], entry["id"]) = (json!(subject), json!(1), json!(known.len() + 1));
                known.push(entry);
                of(&known, subject)
            }
            Some((subject, _)) => of(&known, subject),
            None => path.strip_prefix("/schemas/ids/").and_then(|id| known.get(id.parse::<usize>().ok()? - 1).cloned()),
        };
        let code = if path.starts_with("/schemas") { 40403 } else { 40401 };
        found.map_or((404, json!({"error_code": code, "message": "not found"}).to_string()), |entry| {
            (200, entry.to_string())
        })
    })
}

fn both_ways(name: &'static str, format: &str) {
    let (registry, input) = (registry(), format!("{name}-in"));
    let proxy = Proxy::new(registry.port);
    let spec = format!(
        "  schemaRegistry: {{url: 'http://127.0.0.1:{}'}}
  stages:
    - {{name: read, source: {{kafka: {{topic: $-in}}, format: {format}, schema: '{SCHEMA}'}}}}
    - {{name: show, source: {{stage: read}}, steps: [sql: '{SHOWN}'], sink: {{kafka: {{topic: $-json}}}}}}
    - {{name: write, source: {{stage: read}}, sink: {{kafka: {{topic: $-out, format: {format}}}}}}}",
        proxy.port
    );
    let deployment = Deployment::new(name, &spec);
    create(&input, 1);
    script(&["write", format, &servers(), &registry.url, &input]);
    attempt("kcat", &["-P", "-b", &servers(), "-t", &input], "plain\n\0\0\0\0\x7fwho\n").unwrap();

    proxy.set(Line::Down);
    let _running = deployment.start();
    deployment.expect_in_log("the schema registry");
    proxy.set(Line::Open);
    expect_rows(|| rows(&format!("{name}-json")), &orders());
    let reasons = ["it does not start with a zero and the id of a schema", "the registry has no schema 127"];
    expect_rows(|| deployment.reasons(), &reasons.map(Value::from));

    let output = format!("{name}-out");
    let count = ["-C", "-e", "-q", "-b", &servers(), "-t", &output, "-f", "."];
    eventually("the messages", || equal(attempt("kcat", &count, "")?, "..".into()));
    let mut theirs = json_lines(&script(&["read", format, &servers(), &registry.url, &output]));
    theirs.sort_by_key(|row| row["id"] == 0);
    assert_eq!(theirs.len(), 2);
    for (mut row, expected) in theirs.into_iter().zip(orders()) {
        row["at"] = row["at"].as_str().unwrap().replace("+00:00", "Z").replace("000Z", "Z").into();
        // Python reads a JSON number as a float.
        if row["price"].as_f64() == expected["price"].as_str().unwrap().parse().ok() {
            row["price"] = expected["price"].clone();
        }
        assert_eq!(row, expected);
    }
    assert_eq!(messages(&format!("{name}-json")).len(), 2);
}

#[test]
fn avro() {
    both_ways("avro", "avro");
}

#[test]
fn protobuf() {
    both_ways("proto", "protobuf");
}

#[test]
fn json_schema() {
    both_ways("jsons", "json-schema");
}
