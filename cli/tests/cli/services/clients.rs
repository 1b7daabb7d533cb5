//! The servers' own clients. Some servers are still starting when the tests do, so the first calls wait for them.

use serde_json::Value;
use tailrace_e2e::{attempt, eventually, json_lines, repository};

pub const PASSWORD: &str = "p@ss/word";

pub fn port(variable: &str) -> u16 {
    std::env::var(variable).expect("`make integration` starts this server").parse().unwrap()
}

/// The path of `ca.crt`, `tls.crt` or `tls.key`.
pub fn certificate(name: &str) -> String {
    format!("{}/{name}", std::env::var("CERTIFICATES").unwrap())
}

fn call(command: &str, input: &str) -> Result<String, String> {
    let words: Vec<&str> = command.split(' ').collect();
    attempt(words[0], &words[1..], input)
}

#[track_caller]
pub fn psql_ok(sql: &str) {
    assert_eq!(super::psql(sql), "");
}

const MARIADB: &str = "mariadb --no-defaults --default-character-set=utf8mb4 -h 127.0.0.1 -u root -N --raw";

#[track_caller]
pub fn mariadb(sql: &str) {
    call(MARIADB, sql).unwrap();
}

/// The query gives JSON, and its table may not be there yet.
pub fn mariadb_rows(sql: &str) -> Vec<Value> {
    json_lines(&call(MARIADB, sql).inspect_err(|why| eprintln!("{why}")).unwrap_or_default())
}

/// Runs one of amqp-tools.
pub fn amqp(command: &str, input: &str) {
    let login = format!("-s 127.0.0.1 --port {} --username tailrace --password {PASSWORD}", port("AMQP_PORT"));
    eventually("RabbitMQ", || call(&format!("amqp-{command} {login}"), input));
}

fn mosquitto(command: &str, input: &str) {
    let login = format!("-h 127.0.0.1 -p {} -u tailrace -P {PASSWORD} -q 1", port("MQTT_PORT"));
    eventually("Mosquitto", || call(&format!("mosquitto_{command} {login}"), input));
}

pub fn mqtt_publish(topic: &str, lines: &str) {
    mosquitto(&format!("pub -l -t {topic}"), lines);
}

/// From now on, the broker keeps the topic's messages for that client.
pub fn mqtt_session(client: &str, topic: &str) {
    mosquitto(&format!("sub -c -E -i {client} -t {topic}"), "");
}

/// Gives the first column of each row.
pub fn cql(statement: &str) -> Result<String, String> {
    attempt("python3", &[&repository("e2e/clients/cql.py"), &port("CASSANDRA_PORT").to_string(), statement], "")
}

pub fn keyspace(name: &str) {
    let replication = "{'class': 'SimpleStrategy', 'replication_factor': 1}";
    eventually("Cassandra", || cql(&format!("CREATE KEYSPACE IF NOT EXISTS {name} WITH replication = {replication}")));
}
