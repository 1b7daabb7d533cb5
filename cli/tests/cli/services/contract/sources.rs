use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use serde_json::Value;
use tailrace_e2e::{attempt, equal, eventually};

use super::{Once, PARTS, SCHEMA, expect, lines, rows_of};
use crate::services::clients::{amqp, mariadb, mqtt_publish, mqtt_session, port, psql_ok};
use crate::services::proxy::{Line, Proxy};
use crate::services::uploads::Endpoint;
use crate::services::web::Server;
use crate::services::{Deployment, create, produce, rows};

struct Source<'a> {
    name: &'static str,
    /// With `PORT` for that of its server.
    spec: &'a str,
    server: Option<u16>,
    promise: Once,
    send: &'a dyn Fn(&Deployment, &[Value]),
}

/// For a source that is read whole in each run.
const SNAPSHOT: &str = "key: [id], snapshot: true, allowEmpty: true, schedule: ['* * * * * *']";

impl Source<'_> {
    fn keeps_the_contract(self) {
        let Self { name, spec, server, promise, send } = self;
        let proxy = server.map(Proxy::new);
        let spec = spec.replace("PORT", &proxy.as_ref().map_or(0, |proxy| proxy.port).to_string());
        let stage = format!("{{name: s, source: {{{spec}, schema: '{SCHEMA}'}}, sink: {{kafka: {{topic: $-out}}}}}}");
        let deployment = Deployment::new(name, &format!("  stages: [{stage}]"));
        let (read, set) = (|| rows(&format!("{name}-out")), |line| proxy.iter().for_each(|proxy| proxy.set(line)));
        let send = |part: usize| send(&deployment, &rows_of(PARTS[part].clone()));

        let running = deployment.start();
        send(0);
        expect(&read, PARTS[0].clone(), promise);
        set(Line::Slow);
        send(1);
        expect(&read, PARTS[1].clone(), promise);
        send(2);
        drop(running);
        deployment.desk.write("log", "");
        let _running = deployment.start();
        if promise != Once::AtMost {
            expect(&read, 0..PARTS[2].end, promise);
        }
        set(Line::Down);
        proxy.iter().for_each(Proxy::await_refusal);
        set(Line::Open);
        send(3);
        expect(&read, PARTS[3].clone(), promise);
        assert_eq!(deployment.reasons(), Vec::<Value>::new());
        assert!(!deployment.desk.read("log").contains("ss/word"));
    }
}

/// Each part is a file, which appears whole.
fn save(deployment: &Deployment, rows: &[Value]) {
    let desk = deployment.desk.write("part", lines(rows)).write("in/.keep", "");
    std::fs::rename(desk.path("part"), desk.path(&format!("in/{:05}", rows[0]["id"].as_u64().unwrap()))).unwrap();
}

/// Hexadecimal needs no quoting.
fn values(rows: &[Value], text: impl Fn(String) -> String) -> String {
    let hex = |row: &Value| row["text"].as_str().unwrap().bytes().map(|byte| format!("{byte:02x}")).collect();
    rows.iter().map(|row| format!("({}, {})", row["id"], text(hex(row)))).collect::<Vec<_>>().join(",")
}

/// An outage of the broker is a story of the cluster tests.
#[test]
fn kafka() {
    create("from-kafka-in", 2);
    let send = &|_: &Deployment, rows: &[Value]| produce("from-kafka-in", "", &lines(rows));
    Source { name: "from-kafka", spec: "kafka: {topic: $-in}", server: None, promise: Once::Exactly, send }
        .keeps_the_contract();
}

#[test]
fn file() {
    Source { name: "from-file", spec: "file: {path: 'in/*'}", server: None, promise: Once::Exactly, send: &save }
        .keeps_the_contract();
}

#[test]
fn upload() {
    let send = &|deployment: &Deployment, rows: &[Value]| {
        let key = format!("Idempotency-Key: {}", rows[0]["id"]);
        assert_eq!(Endpoint::find(deployment, ".tailrace").post("part", &key, &lines(rows)).0, 200);
    };
    Source { name: "from-upload", spec: "upload: {}", server: None, promise: Once::Exactly, send }.keeps_the_contract();
}

#[test]
fn exec() {
    let spec = &format!("exec: {{command: [sh, -c, 'cat in/* || true']}}, {SNAPSHOT}");
    Source { name: "from-exec", spec, server: None, promise: Once::Exactly, send: &save }.keeps_the_contract();
}

#[test]
fn http() {
    let all = Arc::new(Mutex::new(Vec::<Value>::new()));
    let shared = all.clone();
    let server = Server::new(move |_, _| (200, Value::from(shared.lock().unwrap().clone()).to_string()));
    let spec = &format!("http: {{url: 'http://127.0.0.1:PORT'}}, {SNAPSHOT}");
    let send = &|_: &Deployment, rows: &[Value]| all.lock().unwrap().extend_from_slice(rows);
    Source { name: "from-http", spec, server: Some(server.port), promise: Once::Exactly, send }.keeps_the_contract();
}

#[test]
fn postgres() {
    psql_ok("CREATE TABLE contract (id int8, text text)");
    let spec = &format!(
        "postgres: {{url: 'postgres://${{PGUSER}}:${{PASSWORD}}@127.0.0.1:PORT/postgres', table: contract}}, {SNAPSHOT}"
    );
    let send = &|_: &Deployment, rows: &[Value]| {
        psql_ok(&format!(
            "INSERT INTO contract VALUES {}",
            values(rows, |hex| format!("convert_from('\\x{hex}', 'utf8')"))
        ));
    };
    Source { name: "from-postgres", spec, server: Some(port("PGPORT")), promise: Once::Exactly, send }
        .keeps_the_contract();
}

#[test]
fn mysql() {
    mariadb("CREATE TABLE shop.contract (id BIGINT, text TEXT) CHARSET utf8mb4");
    let spec =
        &format!("mysql: {{url: 'mysql://tailrace:${{PASSWORD}}@127.0.0.1:PORT/shop', table: contract}}, {SNAPSHOT}");
    let send = &|_: &Deployment, rows: &[Value]| {
        mariadb(&format!("INSERT INTO shop.contract VALUES {}", values(rows, |hex| format!("x'{hex}'"))));
    };
    Source { name: "from-mysql", spec, server: Some(port("MYSQL_TCP_PORT")), promise: Once::Exactly, send }
        .keeps_the_contract();
}

#[test]
fn mongodb() {
    let url = std::env::var("TAILRACE_TEST_MONGODB").unwrap();
    let spec = &format!(
        "mongodb: {{url: 'mongodb://127.0.0.1:PORT/shop?directConnection=true', collection: contract}}, {SNAPSHOT}"
    );
    let script = "import sys, json, pymongo; pymongo.MongoClient(sys.argv[1]).shop.contract.insert_many(map(json.loads, sys.stdin))";
    let send = &|_: &Deployment, rows: &[Value]| drop(attempt("python3", &["-c", script, &url], &lines(rows)).unwrap());
    let server = url.rsplit(':').next().unwrap().parse().ok();
    Source { name: "from-mongodb", spec, server, promise: Once::Exactly, send }.keeps_the_contract();
}

#[test]
fn rabbitmq() {
    amqp("declare-queue -d -q contract", "");
    let spec = "amqp: {url: 'amqp://tailrace:${PASSWORD}@127.0.0.1:PORT', queue: contract}";
    let send = &|_: &Deployment, rows: &[Value]| amqp("publish -l -p -r contract", &lines(rows));
    Source { name: "from-amqp", spec, server: Some(port("AMQP_PORT")), promise: Once::AtLeast, send }
        .keeps_the_contract();
}

#[test]
fn mosquitto() {
    mqtt_session("contract", "contract/#");
    let spec = "mqtt: {url: 'mqtt://tailrace:${PASSWORD}@127.0.0.1:PORT', topic: 'contract/#', clientId: contract}";
    let send = &|_: &Deployment, rows: &[Value]| mqtt_publish("contract/a", &lines(rows));
    Source { name: "from-mqtt", spec, server: Some(port("MQTT_PORT")), promise: Once::AtLeast, send }
        .keeps_the_contract();
}

/// Its server gives each part to one client, and then hangs up.
#[test]
fn tcp_as_a_client() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let send = &|_: &Deployment, rows: &[Value]| {
        let mut client = eventually("a client", || {
            let (client, _) = listener.accept().map_err(|error| error.to_string())?;
            client.set_read_timeout(Some(std::time::Duration::from_millis(200))).unwrap();
            equal(client.peek(&mut [0]).ok(), None).map(|()| client)
        });
        client.write_all(lines(rows).as_bytes()).unwrap();
    };
    let server = Some(listener.local_addr().unwrap().port());
    Source { name: "from-client", spec: "tcp: {address: '127.0.0.1:PORT'}", server, promise: Once::AtMost, send }
        .keeps_the_contract();
}

#[test]
fn tcp_as_a_server() {
    let send = &|deployment: &Deployment, rows: &[Value]| {
        TcpStream::connect(deployment.address("tcp")).unwrap().write_all(lines(rows).as_bytes()).unwrap();
    };
    Source { name: "from-server", spec: "tcp: {}", server: None, promise: Once::AtMost, send }.keeps_the_contract();
}

/// A message whose id is not UTF-8 breaks the connection, until its queue has counted enough deliveries.
#[test]
fn an_unreadable_message_takes_no_others_to_a_delivery_limit() {
    let script = "import os, pika
login = pika.PlainCredentials('tailrace', 'p@ss/word')
channel = pika.BlockingConnection(pika.ConnectionParameters('127.0.0.1', os.environ['AMQP_PORT'], credentials=login)).channel()
channel.queue_declare('limited', durable=True, arguments={'x-queue-type': 'quorum', 'x-delivery-limit': 3})
channel.confirm_delivery()
for n in range(101):
    channel.basic_publish('', 'limited', '{\"n\": %d}' % n, pika.BasicProperties(message_id=b'\\xff' if n == 10 else None))";
    eventually("RabbitMQ", || attempt("python3", &["-c", script], ""));
    let source =
        format!("{{amqp: {{url: 'amqp://tailrace:${{PASSWORD}}@127.0.0.1:{}', queue: limited}}}}", port("AMQP_PORT"));
    let deployment = Deployment::new(
        "limited",
        &format!("  stages: [{{name: s, source: {source}, sink: {{kafka: {{topic: $-out}}}}}}]"),
    );
    let _process = deployment.start();
    let numbers = || rows("limited-out").iter().map(|row| row["n"].as_i64()).collect::<std::collections::BTreeSet<_>>();
    eventually("all other messages", || equal(numbers().len(), 100));
}
