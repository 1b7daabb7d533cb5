//! What talks to the world outside Kafka: the `postgres`, `webhook` and `file` sinks, and the `http` step.

use serde_json::{Value, json};
use tailrace_e2e::{equal, eventually};

use super::web::Server;
use super::{Deployment, create, expect_rows, produce, psql, rows, table};

#[test]
fn postgres_follows_a_keyed_stream_and_text_stays_text() {
    let spec = r#"  stages:
    - name: store
      source:
        kafka: {topic: $-in}
        schema: 'id TEXT, "we""ird; --" TEXT, at TIMESTAMP, tags ARRAY<INT>, bytes BYTEA, gone BOOLEAN'
        key: [id]
        deletedColumn: gone
      sink:
        postgres: {url: "postgres://${PGUSER}:${PGPASSWORD}@127.0.0.1:PORT/postgres", table: 'odd"; DROP'}"#;
    let deployment = Deployment::new("keyed", &spec.replace("PORT", &std::env::var("PGPORT").unwrap()));
    create("keyed-in", 1);
    let hostile = "'); DROP TABLE x; -- \\ \"";
    let full = json!({"id": hostile, "we\"ird; --": hostile, "at": "2024-01-01T00:00:00+00:00", "tags": [1, null], "bytes": "00ff", "gone": null});
    produce(
        "keyed-in",
        "",
        &format!("{full}\n{{\"id\": \"a\"}}\n{{\"id\": \"b\"}}\n{{\"id\": null}}\n{{\"id\": \"nul \\u0000\"}}\n"),
    );
    let _running = deployment.start();
    let ids = || table(r#""odd""; DROP""#).iter().map(|row| json!([row["id"], row["tags"]])).collect();
    expect_rows(ids, &[json!([hostile, [1, null]]), json!(["a", null]), json!(["b", null]), json!([null, null])]);
    assert_eq!(
        psql(r#"SELECT "we""ird; --", bytes, extract(epoch FROM at)::int FROM "odd""; DROP" WHERE at IS NOT NULL"#),
        format!("{hostile}|\\x00ff|1704067200\n")
    );
    expect_rows(|| deployment.reasons(), &[json!("PostgreSQL: unsupported Unicode escape sequence")]);

    psql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'tailrace'");
    produce("keyed-in", "", "{\"id\": \"a\", \"tags\": [2]}\n{\"id\": \"b\", \"gone\": true}\n{\"gone\": true}\n");
    expect_rows(ids, &[json!([hostile, [1, null]]), json!(["a", [2]])]);
}

#[test]
fn postgres_keeps_the_last_row_of_a_key_from_whichever_file_and_by_its_own_idea_of_equal() {
    let spec = "  stages:
    - name: store
      source: {file: {path: '*.csv'}, format: csv, header: false, schema: 'id DOUBLE, n INT'}
      sink: {postgres: {url: '${DATABASE_URL}', table: latest, key: [id]}}";
    let deployment = Deployment::new("last", spec);
    assert_eq!(psql("CREATE TABLE latest (id NUMERIC(5, 0) PRIMARY KEY, n INT)"), "");
    for n in 10..30 {
        deployment.desk.write(&format!("{n}.csv"), format!("1,{n}\n"));
    }
    deployment.desk.write("30.csv", (0..10).map(|tenth| format!("2.0{tenth},7\n")).collect::<String>());
    let _running = deployment.start();
    expect_rows(|| table("latest"), &[json!({"n": 29, "id": 1}), json!({"n": 7, "id": 2})]);
    assert_eq!(deployment.reasons(), Vec::<Value>::new());
}

#[test]
fn postgres_refuses_single_rows_and_a_wrong_password_costs_none() {
    let spec = "  stages: [{name: store, source: {kafka: {topic: $-in}, format: csv, schema: n INT}, sink: {postgres: {url: '${DATABASE_URL}', table: positive}}}]";
    let mut deployment = Deployment::new("checked", spec);
    assert_eq!(psql("CREATE TABLE positive (n INT CHECK (n > 0), note TEXT DEFAULT 'kept')"), "");
    create("checked-in", 1);
    produce("checked-in", "", "1\n-2\n3\n");
    let right = deployment.variables[0].1.clone();
    deployment.variables[0].1 = right.replace("p@ss/word", "s3cret");
    let wrong = deployment.start();
    deployment.expect_in_log("password authentication failed");
    assert!(!deployment.desk.read("log").contains("s3cret") && deployment.dead_letters().is_empty());
    wrong.stop();

    deployment.variables[0].1 = right;
    let _running = deployment.start();
    expect_rows(|| table("positive"), &[json!({"n": 1, "note": "kept"}), json!({"n": 3, "note": "kept"})]);
    expect_rows(
        || deployment.reasons(),
        &[json!(r#"PostgreSQL: new row for relation "positive" violates check constraint "positive_n_check""#)],
    );
}

#[test]
fn postgres_may_refuse_every_row_of_a_large_batch() {
    let spec = "  partitions: 1
  stages: [{name: store, source: {kafka: {topic: $-in}, format: csv, schema: n INT}, sink: {postgres: {url: '${DATABASE_URL}', table: orphans}}}]";
    let deployment = Deployment::new("orphans", spec);
    let tables = "CREATE TABLE elders (n INT PRIMARY KEY); CREATE TABLE orphans (n INT REFERENCES elders)";
    assert_eq!(psql(&format!("{tables}; INSERT INTO elders VALUES (4000)")), "");
    create("orphans-in", 1);
    produce("orphans-in", "", &(0..=4000).map(|n| format!("{n}\n")).collect::<String>());
    let _running = deployment.start();
    expect_rows(|| table("orphans"), &[json!({"n": 4000})]);
    assert_eq!(deployment.dead_letters().len(), 4000);
}

#[test]
fn a_database_that_never_answers_is_named() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let sink = format!("{{postgres: {{url: 'postgres://nobody@{}', table: t}}}}", silent.local_addr().unwrap());
    let spec = format!("  stages: [{{name: a, source: {{kafka: {{topic: $-in}}, schema: n INT}}, sink: {sink}}}]");
    let deployment = Deployment::new("silent", &spec);
    create("silent-in", 1);
    produce("silent-in", "", "{}\n");
    let _running = deployment.start();
    deployment.expect_in_log("PostgreSQL does not answer");
}

#[test]
fn a_webhook_gets_a_failed_row_again_under_the_same_key() {
    let server = Server::new(|request, number| match (number, request.body.as_str()) {
        (1 | 2, _) => (503, String::new()),
        (_, r#"{"n":3}"#) => (422, String::new()),
        _ => (204, String::new()),
    });
    let sink = format!(
        "{{webhook: {{url: '{}/hook', headers: {{Authorization: 'Bearer ${{TOKEN}}', content-type: text/x-own}}}}}}",
        server.url
    );
    let mut deployment = Deployment::new(
        "hook",
        &format!(
            "  stages: [{{name: post, source: {{kafka: {{topic: $-in}}, format: csv, schema: n INT}}, sink: {sink}}}]"
        ),
    );
    deployment.variables.push(("TOKEN", "abc".into()));
    create("hook-in", 1);
    produce("hook-in", "", "1\n2\n3\n4\n");
    let _running = deployment.start();
    let requests =
        eventually("all requests", || Some(server.requests()).filter(|all| all.len() == 6).ok_or_else(String::new));
    assert_eq!(
        requests.iter().map(|request| tailrace_e2e::json(&request.body)["n"].clone()).collect::<Value>(),
        json!([1, 2, 2, 2, 3, 4])
    );
    let keys: Vec<&String> = requests.iter().map(|request| &request.headers["idempotency-key"]).collect();
    assert_eq!(keys.windows(2).map(|pair| pair[0] == pair[1]).collect::<Vec<_>>(), [false, true, true, false, false]);
    assert_eq!((requests[0].path.as_str(), requests[0].headers["authorization"].as_str()), ("/hook", "Bearer abc"));
    assert_eq!(requests[0].headers["content-type"], "text/x-own");
    expect_rows(|| deployment.reasons(), &[json!("the webhook answered 422 Unprocessable Entity")]);
}

#[test]
fn the_http_step_asks_once_for_each_url_and_an_outage_makes_no_dead_letter() {
    let server = Server::new(|request, number| match request.path.as_str() {
        _ if number < 2 => (500, String::new()),
        "/none" => (404, String::new()),
        path => (200, json!({"length": path.len()}).to_string()),
    });
    let step = format!(
        "http: {{url: '{}/{{line}}', schema: length INT, cache: 1h, concurrency: 1, perMinute: 600}}",
        server.url
    );
    let deployment = Deployment::new(
        "api",
        &format!(
            "  stages: [{{name: ask, source: {{kafka: {{topic: $-in}}, format: text}}, steps: [{step}], sink: {{kafka: {{topic: $-out}}}}}}]"
        ),
    );
    create("api-in", 1);
    let (_running, mut expected) = (deployment.start(), Vec::new());
    for _ in 0..2 {
        produce("api-in", "", "ab\nnone\nab\n");
        expected.extend([
            json!({"line": "ab", "length": 3}),
            json!({"line": "none", "length": null}),
            json!({"line": "ab", "length": 3}),
        ]);
        expect_rows(|| rows("api-out"), &expected);
    }
    assert_eq!((server.requests().len(), deployment.dead_letters().len()), (4, 0));
}

#[test]
fn a_slow_http_step_behind_another_stage_commits_while_rows_still_wait() {
    let server = Server::new(|_, _| (200, json!({"n": 1}).to_string()));
    let spec = "  stages:
    - {name: take, source: {kafka: {topic: $-in}, format: text}}
    - name: ask
      source: {stage: take}
      steps: [http: {url: 'SERVER/{line}', schema: n INT, perMinute: 60}]
      sink: {kafka: {topic: $-out}}";
    let deployment = Deployment::new("paced", &spec.replace("SERVER", &server.url));
    create("paced-in", 1);
    produce("paced-in", "", &String::from_iter((0..5000).map(|n| format!("{n}\n"))));
    let _running = deployment.start();
    eventually("the first row", || equal(rows("paced-out").first().cloned(), Some(json!({"line": "0", "n": 1}))));
}

#[test]
fn postgres_deletes_a_key_whose_last_row_was_refused() {
    let spec = "  stages:
    - name: store
      source: {kafka: {topic: $-in}, format: csv, schema: 'id INT, n INT, gone BOOLEAN', key: [id], deletedColumn: gone}
      steps: [sql: \"SELECT id, n, repeat('x', n) AS text FROM input\"]
      sink: {postgres: {url: '${DATABASE_URL}', table: picky}}";
    let deployment = Deployment::new("picky", spec);
    let parents = "CREATE TABLE parents (n INT PRIMARY KEY); INSERT INTO parents VALUES (1), (9)";
    let picky = "CREATE TABLE picky (id INT UNIQUE, n INT REFERENCES parents INITIALLY DEFERRED, text VARCHAR(3))";
    assert_eq!(psql(&format!("{parents}; {picky}")), "");
    create("picky-in", 1);
    produce("picky-in", "", "1,1,\n2,1,\n3,1,\n4,1,\n");
    let _running = deployment.start();
    let row = |id: i32| json!({"n": 1, "id": id, "text": "x"});
    expect_rows(|| table("picky"), &[1, 2, 3, 4].map(row));
    produce("picky-in", "", "1,2,\n2,9,\n3,2000000,\n");
    let reasons = [
        r#"PostgreSQL: insert or update on table "picky" violates foreign key constraint "picky_n_fkey""#,
        "PostgreSQL: value too long for type character varying(3)",
        "the row is larger than 1 MiB",
    ];
    expect_rows(|| deployment.reasons(), &reasons.map(Value::from));
    produce("picky-in", "", "1,,true\n2,,true\n3,,true\n");
    expect_rows(|| table("picky"), &[row(4)]);
}

#[test]
fn a_wait_for_an_api_is_no_silence_of_the_source() {
    let (asked, waiting) = std::sync::mpsc::channel();
    let server = Server::new(move |request, _| {
        if request.path == "/0" {
            asked.send(()).unwrap();
            std::thread::sleep(std::time::Duration::from_secs(6));
        }
        (404, String::new())
    });
    let spec = "  stages:
    - name: count
      source: {kafka: {topic: $-in}, format: csv, schema: t BIGINT, time: {column: t, unit: s, idleAfter: 2s, followClock: true}}
      steps:
        - http: {url: 'URL/{t}', schema: none INT}
        - aggregate: {name: all, by: [], window: {tumble: 3s}, select: count(*) AS n}
        - sql: SELECT n FROM input
      sink: {kafka: {topic: $-out}}";
    let deployment = Deployment::new("pause", &spec.replace("URL", &server.url));
    create("pause-in", 1);
    produce("pause-in", "", "0\n");
    let _running = deployment.start();
    waiting.recv_timeout(std::time::Duration::from_secs(120)).unwrap();
    produce("pause-in", "", "1\n");
    expect_rows(|| rows("pause-out"), &[json!({"n": 2})]);
}

#[test]
fn a_file_sink_cuts_nothing_off_while_it_may_be_a_former_owner() {
    let spec = "  stages: [{name: save, source: {kafka: {topic: $-in}, format: text}, sink: {file: {path: out.txt, format: text}}}]";
    let deployment = Deployment::new("owner", spec);
    create("owner-in", 1);
    produce("owner-in", "", "a\n");
    let mut former = deployment.start();
    eventually("the row", || equal(std::fs::read_to_string(deployment.desk.path("out.txt")).ok(), Some("a\n".into())));
    deployment.desk.write("out.txt", "a\nof a successor\n");
    produce("owner-in", "", "b\n");
    assert_eq!((former.status(), deployment.desk.read("out.txt")), (Some(1), "a\nof a successor\n".into()));
    deployment.expect_in_log("another process has written to");
}

#[test]
fn a_first_row_that_kills_a_program_is_a_dead_letter_once_another_is_answered() {
    let exec = "{command: [sh, -c, 'while read row; do case $row in *bad*) exit 1;; esac; echo {}; done'], keep: [line], schema: n INT}";
    let stage = format!(
        "{{name: s, source: {{kafka: {{topic: $-in}}, format: text}}, steps: [exec: {exec}], sink: {{kafka: {{topic: $-out}}}}}}"
    );
    let deployment = Deployment::new("poison", &format!("  stages: [{stage}]"));
    create("poison-in", 1);
    produce("poison-in", "", "bad\n");
    let _running = deployment.start();
    deployment.expect_in_log("exit status: 1");
    produce("poison-in", "", "good\n");
    expect_rows(|| rows("poison-out"), &[json!({"line": "good", "n": null})]);
    expect_rows(|| deployment.reasons(), &[json!("sh ended with exit status: 1")]);
}
