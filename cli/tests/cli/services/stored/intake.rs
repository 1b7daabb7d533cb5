//! What the ends of a pipeline store: upload keys, sealed dead letters, a redrive's position, datasets' topics, a zone's
//! plan and notices, and the offsets of a database that has committed a row which Kafka does not yet know to be delivered.

use std::process::Stdio;

use serde_json::{Value, json};
use tailrace_e2e::{attempt, equal, eventually, run};
use tailrace_engine::plan::{self, ArchivePlan, Notice, ZonePlan};

use super::topics::{dump, restore};
use super::{Folder, expect};
use crate::services::uploads::Endpoint;
use crate::services::{Deployment, Process, final_rows, psql, rows, servers};

const FOLDER: Folder = Folder("1/intake");
/// The second needs an INT, and the third a BIGINT.
const PEOPLE: &str = "email;n\nann;1\nbob;40000\neve;5000000000\n";
const READER: &str =
    "{name: read, source: {dataset: raw/lines, schema: 'price DOUBLE, _file TEXT'}, sink: {kafka: {topic: $-read}}}";

/// With a database of its own.
fn deploy() -> Deployment {
    let mut deployment = FOLDER.deploy("intake", "-f p.yaml -f zones.yaml --lake lake --keys keys");
    deployment.variables[0].1 = deployment.variables[0].1.replace("dbname=postgres", "dbname=intake");
    assert_eq!(psql("CREATE DATABASE intake"), "");
    deployment
}

fn database(sql: &str) -> String {
    attempt("psql", &["-XAtq", "-v", "ON_ERROR_STOP=1", "intake"], sql).unwrap_or_else(|failure| failure)
}

#[track_caller]
fn expect_in_database(numbers: &str) {
    eventually("the table", || {
        equal(database("SELECT string_agg(n::text, ' ' ORDER BY n) FROM numbers").trim(), numbers)
    });
}

/// Reads the numbers as `kind`, and redrives the dead letters so far.
fn start(deployment: &Deployment, kind: &str, more: &str) -> Process {
    let until = chrono::Utc::now().to_rfc3339();
    deployment.edit(&format!(
        "  redrive: {{until: '{until}'}}
  partitions: 1
  stages:
    - name: take
      source: {{upload: {{}}, format: csv, schema: 'n {kind}, email TEXT'}}
      steps: [sql: 'SELECT CAST(n AS BIGINT) AS n, email FROM input', publish: z/people, sql: SELECT n FROM input]
      sink: {{postgres: {{url: '${{DATABASE_URL}}', table: numbers}}}}
    - {{name: land, source: {{file: {{path: '*.csv'}}, format: csv}}, sink: {{dataset: raw/lines}}}}
{more}"
    ));
    deployment.start()
}

fn upload(deployment: &Deployment) -> Value {
    Endpoint::find(deployment, "lake").post("a.csv", "Idempotency-Key: first", PEOPLE).1
}

fn notice() -> Option<Notice> {
    let all = final_rows("tailrace.intake.raw._tables");
    all.iter()
        .map(|notice| plan::read::<Notice>(&notice.to_string()).unwrap())
        .find(|notice| notice.content.key.is_empty())
}

/// An upload's key is forgotten after 30 days.
fn renew_upload_keys(deployment: &Deployment) {
    let renew = |mut message: Value| {
        let text = |part: &str| {
            String::from_utf8_lossy(&hex::decode(message[part].as_str().unwrap_or("")).unwrap()).into_owned()
        };
        if text("key").ends_with("upload first") {
            let mut receipt = tailrace_e2e::json(&text("payload"));
            *receipt.pointer_mut("/value/time").unwrap() = chrono::Utc::now().timestamp_micros().into();
            message["payload"] = hex::encode(receipt.to_string()).into();
        }
        format!("{message}\n")
    };
    let messages = tailrace_e2e::json_lines(&FOLDER.read("messages.jsonl"));
    deployment.desk.write("messages.jsonl", messages.into_iter().map(renew).collect::<String>());
}

#[test]
fn nothing_that_the_first_format_has_taken_is_lost_or_taken_again() {
    let deployment = deploy();
    renew_upload_keys(&deployment);
    restore(&deployment);
    assert_eq!(database(&FOLDER.read("database.sql")), "");
    assert_eq!(notice().map(|notice| notice.rows), Some(2));

    let args = format!(
        "archiver --plan raw.json --kafka {} --member m --storage lake/raw --tokens . --port 0 --metrics-port 0",
        servers()
    );
    let archiver = Process(deployment.desk.command(&args).stdout(Stdio::null()).spawn().unwrap());
    deployment.expect_cells("SELECT count(*) FROM raw.lines", "2");
    deployment.expect_cells("SELECT DISTINCT file, records FROM raw._runs", "prices.csv 2");
    archiver.stop();

    let _running = start(&deployment, "BIGINT", &format!("    - {READER}"));
    assert_eq!(upload(&deployment), json!({"file": "a.csv", "records": 3, "dead_letters": 2, "repeated": true}));
    expect_in_database("1 40000 5000000000");
    expect(rows, "intake-read", "1.5 prices.csv, 2.25 prices.csv");
    expect(|_| deployment.tail("z/people --reveal --keys keys"), "z/people", "ann 1, bob 40000, eve 5000000000");
    assert_eq!(deployment.dead_letters().len(), 3);
}

/// How the folder was made, to be copied for the next format.
#[test]
#[ignore = "it writes the folder"]
fn store() {
    let deployment = deploy();
    deployment.desk.write("prices.csv", "name;price\ntea;1,5\nrum;2,25\n");
    database("CREATE TABLE numbers (n bigint)");
    let first = start(&deployment, "SMALLINT", "");
    upload(&deployment);
    expect_in_database("1");
    let notice = eventually("the notice", || notice().filter(|notice| notice.rows == 2).ok_or_else(String::new));
    first.stop();

    // The second number gets as far as the sink's topic.
    database(
        "CREATE FUNCTION busy() RETURNS trigger LANGUAGE plpgsql \
        AS 'BEGIN RAISE lock_not_available; END'; CREATE TRIGGER busy BEFORE INSERT ON numbers EXECUTE FUNCTION busy()",
    );
    let second = start(&deployment, "INT", "");
    eventually("the redrive", || equal(deployment.dead_letters().len(), 3));
    drop(second);
    dump(&deployment);
    database("DROP FUNCTION busy CASCADE");
    let third = deployment.start();
    expect_in_database("1 40000");
    third.stop();

    let script = run("pg_dump", &["--inserts", "--no-owner", "intake"]);
    let is_kept =
        |line: &&str| !line.is_empty() && !["--", "SET ", "SELECT ", "\\"].iter().any(|start| line.starts_with(start));
    let table = ArchivePlan::new("intake", &"raw/lines".parse().unwrap(), &notice.content, notice.lineage);
    let spec = serde_json::from_value(json!({"tier": "Raw", "commitInterval": "100ms"})).unwrap();
    deployment
        .desk
        .write("database.sql", script.lines().filter(is_kept).map(|line| format!("{line}\n")).collect::<String>())
        .write("raw.json", format!("{}\n", json!(ZonePlan::new("intake", "raw", Some(&spec), vec![table]))));
    FOLDER.keep(&deployment, "rm -r lake p.yaml prices.csv");
}
