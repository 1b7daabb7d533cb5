//! An upload is all or nothing, refused without its token, and safe to repeat.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use serde_json::{Value, json};
use tailrace_e2e::{attempt, eventually, run};

use super::{Deployment, Process, expect_rows, rows};

const STAGE: &str = "  stages: [{name: take, source: {upload: {}, format: csv, schema: '_file TEXT, n INT NOT NULL'}, sink: {kafka: {topic: $-out}}}]";

pub struct Endpoint {
    address: String,
    token: String,
}

impl Endpoint {
    fn open(deployment: &Deployment, lake: &str) -> (Process, Self) {
        deployment.desk.write("log", "");
        (deployment.start_with(&format!("--lake {lake}")), Self::find(deployment, lake))
    }

    pub fn find(deployment: &Deployment, lake: &str) -> Self {
        Self { address: deployment.address("http"), token: deployment.desk.read(&format!("{lake}/_run/token")) }
    }

    fn attempt(&self, name: &str, header: &str, body: &str) -> Result<(u16, Value), String> {
        self.send(name, header, "-", body)
    }

    /// Sends a file, or for `-` the `input`.
    fn send(&self, name: &str, header: &str, file: &str, input: &str) -> Result<(u16, Value), String> {
        let (url, token) = (format!("http://{}/{name}", self.address), format!("Authorization: Bearer {}", self.token));
        let answer = attempt(
            "curl",
            &["-sS", "-w", "\n%{http_code}", "-H", &token, "-H", header, "--data-binary", &format!("@{file}"), &url],
            input,
        )?;
        let (body, status) = answer.rsplit_once('\n').unwrap();
        Ok((status.parse().unwrap(), tailrace_e2e::json(body)))
    }

    pub fn post(&self, name: &str, header: &str, body: &str) -> (u16, Value) {
        eventually("an answer", || {
            self.attempt(name, header, body)
                .and_then(|answer| if answer.0 == 503 { Err(answer.1.to_string()) } else { Ok(answer) })
        })
    }

    /// Sends only part of the body that it announces.
    fn break_off(&self, length: usize) -> String {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        write!(
            stream,
            "POST /cut HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {}\r\nContent-Length: {length}\r\n\r\nn\n7\n",
            self.token
        )
        .unwrap();
        let mut answer = vec![0; 12];
        if length < 1000 {
            stream.shutdown(Shutdown::Write).unwrap();
        }
        let _ = stream.read_exact(&mut answer);
        String::from_utf8_lossy(&answer).into()
    }
}

#[test]
fn what_is_refused_leaves_nothing() {
    let deployment = Deployment::new("refused", STAGE);
    let (_running, mut endpoint) = Endpoint::open(&deployment, "lake");
    let accepted = endpoint.post("a%20b.csv", "Idempotency-Key: a", "n\n1\nx\n");
    assert_eq!(accepted, (200, json!({"file": "a b.csv", "records": 2, "dead_letters": 1, "repeated": false})));
    let refusals = [
        ("b", "Idempotency-Key: a", "n\n2\n".into(), 422, "was used for another upload"),
        ("b", "X: y", "m\n2\n".into(), 422, r#"lacks the column "n""#),
        ("b", "X: y", format!("n\n2\n{}\n", "9".repeat(2 << 20)), 413, "line 3: a record has at most 1 MiB"),
        ("b", "X: y", String::new(), 400, "the body is empty"),
        ("b", "Content-Type: multipart/form-data", "n\n2\n".into(), 415, "with a boundary"),
        ("a%2Fb", "X: y", "n\n2\n".into(), 400, "no slash"),
        ("", "X: y", "n\n2\n".into(), 404, "POST /NAME"),
    ];
    for (name, header, body, status, words) in refusals {
        let answer = endpoint.post(name, header, &body);
        assert!(answer.0 == status && answer.1["error"].as_str().unwrap().contains(words), "{answer:?}");
    }
    assert_eq!(endpoint.break_off(300 << 20), "HTTP/1.1 413");
    assert_ne!(endpoint.break_off(100), "HTTP/1.1 200");
    let token = std::mem::replace(&mut endpoint.token, "wrong".into());
    assert_eq!(endpoint.post("b", "X: y", "n\n2\n").0, 401);
    endpoint.token = token;
    assert_eq!(endpoint.post("last", "X: y", "n\n3\n").0, 200);
    expect_rows(|| rows("refused-out"), &[json!({"_file": "a b.csv", "n": 1}), json!({"_file": "last", "n": 3})]);
}

#[test]
fn a_small_parquet_file_with_too_much_in_it_is_refused() {
    // Only the schema's columns are read.
    let deployment = Deployment::new("packed", &STAGE.replace("csv", "parquet").replace("_file", "text"));
    let path = deployment.desk.path("a.parquet").display().to_string();
    let write = "import sys, pyarrow, pyarrow.parquet as pq; \
        pq.write_table(pyarrow.table({'n': [1] * 300, 'text': ['x' * 1000000] * 300}), sys.argv[1], compression='zstd')";
    run("python3", &["-c", write, &path]);
    assert!(std::fs::metadata(&path).unwrap().len() < 1 << 20);
    let (_running, endpoint) = Endpoint::open(&deployment, "lake");
    endpoint.post("wait", "X: y", "not Parquet");
    let (status, answer) = endpoint.send("a.parquet", "X: y", &path, "").unwrap();
    assert!(status == 413 && answer["error"].as_str().unwrap().contains("256 MiB"), "{status} {answer}");
}

#[test]
fn an_upload_that_is_killed_halfway_is_repeated_without_a_duplicate() {
    let (deployment, body) =
        (Deployment::new("halfway", STAGE), (0..200_000).fold("n\n".to_owned(), |body, n| body + &format!("{n}\n")));
    let (running, endpoint) = Endpoint::open(&deployment, "lake");
    endpoint.post("empty", "X: y", "n\n");
    std::thread::scope(|scope| {
        scope.spawn(|| endpoint.attempt("big", "Idempotency-Key: big", &body));
        let written =
            || (0..4).any(|partition| super::admin().bounds("halfway-out", partition).is_ok_and(|(_, end)| end > 0));
        eventually("the first rows to reach the broker", || tailrace_e2e::equal(written(), true));
        running.signal("KILL");
    });
    drop(running);
    let (_running, endpoint) = Endpoint::open(&deployment, "lake");
    assert_eq!(endpoint.post("big", "Idempotency-Key: big", &body).1["records"], 200_000);
    assert_eq!(endpoint.post("big", "Idempotency-Key: big", &body).1["repeated"], true);
    expect_rows(|| rows("halfway-out"), &(0..200_000).map(|n| json!({"_file": "big", "n": n})).collect::<Vec<_>>());
}

#[test]
fn of_two_drivers_the_later_one_wins() {
    let deployment = Deployment::new("rivals", STAGE);
    let (mut fenced, earlier) = Endpoint::open(&deployment, "one");
    earlier.post("a", "Idempotency-Key: a", "n\n1\n");
    let (_running, later) = Endpoint::open(&deployment, "two");
    assert_eq!(later.post("a", "Idempotency-Key: a", "n\n1\n").1["repeated"], true);
    assert_eq!(earlier.attempt("b", "X: y", "n\n2\n").unwrap().0, 503);
    assert_eq!(fenced.status(), Some(1));
    deployment.expect_in_log("another driver has taken over");
    later.post("c", "X: y", "n\n3\n");
    expect_rows(|| rows("rivals-out"), &[json!({"_file": "a", "n": 1}), json!({"_file": "c", "n": 3})]);
}

#[test]
fn a_form_and_a_packed_body_give_the_same_rows() {
    let deployment = Deployment::new("forms", STAGE);
    let (_running, endpoint) = Endpoint::open(&deployment, "lake");
    assert_eq!(endpoint.post("plain", "X: y", "n\n1\n").0, 200);
    let curl =
        format!("curl -sS --fail-with-body -H 'Authorization: Bearer {}' http://{}", endpoint.token, endpoint.address);
    for command in [
        format!("{curl}/form -F note=x -F 'file=@-;filename=a.csv'"),
        format!("gzip | {curl}/packed -H 'Content-Encoding: gzip' --data-binary @-"),
    ] {
        attempt("sh", &["-c", &command], "n\n1\n").unwrap();
    }
    expect_rows(|| rows("forms-out"), &["plain", "form", "packed"].map(|name| json!({"_file": name, "n": 1})));
}
