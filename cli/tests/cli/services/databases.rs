//! Snapshots of PostgreSQL, MariaDB and MongoDB.

use serde_json::json;
use tailrace_e2e::{repository, run};

use super::clients::{certificate, mariadb as execute_in_mariadb, psql_ok};
use super::{Deployment, expect_rows, psql, table};

const SCHEMA: &str = "id BIGINT, name TEXT, price DECIMAL(30, 2), at TIMESTAMP, day DATE, fresh BOOLEAN";
const ROWS: &str = "(1, 'ü \"a\"', 12345678901234567890.12, '2024-02-29 12:00:00.5', '2024-02-29', true), \
    (2, 'b', 1, NULL, NULL, false), (3, NULL, NULL, NULL, NULL, NULL)";
const CHANGES: &str =
    "DELETE FROM goods WHERE id = 1; UPDATE goods SET name = 'c' WHERE id = 2; INSERT INTO goods (id) VALUES (4)";

/// The source has [`ROWS`], then the [`CHANGES`], and is then taken away.
fn follow(name: &'static str, source: &str, change: impl Fn(), remove: impl Fn(), error: &str) {
    let spec = format!(
        "  stages: [{{name: s, source: {{{source}, schema: '{SCHEMA}', key: [id], snapshot: true}}, sink: {{dataset: z/t}}}}]"
    );
    let deployment = Deployment::with_lake(name, &spec);
    let _running = deployment.start();
    deployment.expect_cells(
        "SELECT id, name, CAST(price AS VARCHAR) AS price, at, day, fresh FROM z.t ORDER BY id",
        "1 ü \"a\" 12345678901234567890.12 2024-02-29T12:00:00.500Z 2024-02-29 true, 2 b 1.00 null null false, 3 null null null null null",
    );
    change();
    deployment.trigger("test/s");
    let changes = "SELECT _commit_version, _change_type, id, name FROM table_changes('z.t', 1) ORDER BY id, name";
    let expected = "1 delete 1 ü \"a\", 1 update_preimage 2 b, 1 update_postimage 2 c, 1 insert 4 null";
    deployment.expect_cells(changes, expected);
    remove();
    deployment.trigger("test/s");
    deployment.expect_cells(&format!("SELECT DISTINCT state FROM runs WHERE error LIKE '%{error}%'"), "Failed");
    assert_eq!(deployment.desk.cells(changes), expected);
    assert!(!deployment.desk.read("log").contains("ss/word"));
}

#[test]
fn postgres() {
    let execute = psql_ok;
    execute(&format!(
        "CREATE TABLE goods (id int8, name text, price numeric, at timestamp, day date, fresh bool); INSERT INTO goods VALUES {ROWS}"
    ));
    let url = "postgres://${PGUSER}:${PASSWORD}@127.0.0.1:${PGPORT}/postgres";
    follow(
        "pg",
        &format!("postgres: {{url: '{url}', table: public.goods}}"),
        || execute(CHANGES),
        || execute("DROP TABLE goods"),
        "does not exist",
    );
}

#[test]
fn mariadb() {
    let execute = |sql: &str| execute_in_mariadb(&format!("USE shop; {sql}"));
    execute(&format!(
        "CREATE TABLE goods (id BIGINT, name TEXT, price DECIMAL(30, 2), at DATETIME(6), day DATE, fresh BOOL); INSERT INTO goods VALUES {ROWS}"
    ));
    let url = "mysql://tailrace:${PASSWORD}@127.0.0.1:${MYSQL_TCP_PORT}/shop";
    follow(
        "maria",
        &format!("mysql: {{url: '{url}', query: 'SELECT * FROM goods;'}}"),
        || execute(CHANGES),
        || execute("DROP TABLE goods"),
        "exist",
    );
}

#[test]
fn a_query_with_two_columns_of_one_name_is_refused() {
    let maria = "mysql://tailrace:${PASSWORD}@127.0.0.1:${MYSQL_TCP_PORT}/shop";
    for (name, kind, url) in [("twice-my", "mysql", maria), ("twice-pg", "postgres", "${DATABASE_URL}")] {
        let source = format!("{{{kind}: {{url: '{url}', query: 'SELECT 1 AS id, 2 AS id'}}, schema: id INT}}");
        let deployment =
            Deployment::new(name, &format!("  stages: [{{name: s, source: {source}, sink: {{log: {{}}}}}}]"));
        let _running = deployment.start();
        deployment.expect_in_log("rename one with AS");
    }
}

fn select_seven(name: &'static str, kind: &str, url: &str) -> Deployment {
    let source = format!("{{{kind}: {{url: '{url}', query: SELECT 7 AS n}}, schema: n INT}}");
    Deployment::with_lake(name, &format!("  stages: [{{name: s, source: {source}, sink: {{dataset: z/t}}}}]"))
}

fn expect_trust_only_by_its_authority(mut deployment: Deployment) {
    let distrustful = deployment.start();
    deployment.expect_in_log("UnknownIssuer");
    drop(distrustful);
    deployment.variables.push(("SSL_CERT_FILE", certificate("ca.crt")));
    let _running = deployment.start();
    deployment.trigger("test/s");
    deployment.expect_cells("SELECT DISTINCT n FROM z.t", "7");
}

#[test]
fn mariadb_over_tls_is_trusted_only_by_its_authority() {
    let url = "mysql://tailrace:${PASSWORD}@127.0.0.1:${MYSQL_TCP_PORT}/shop?require_ssl=true";
    expect_trust_only_by_its_authority(select_seven("maria-tls", "mysql", url));
}

#[test]
fn postgres_with_verify_full_needs_tls_and_its_authority() {
    let url = "postgres://${PGUSER}:${PASSWORD}@127.0.0.1:${POSTGRES_TLS_PORT}/postgres?sslmode=verify-full";
    expect_trust_only_by_its_authority(select_seven("pg-tls", "postgres", url));
    let deployment = select_seven("pg-plain", "postgres", &url.replace("POSTGRES_TLS_PORT", "PGPORT"));
    let _running = deployment.start();
    deployment.expect_in_log("server does not support TLS");
}

#[test]
fn mongodb() {
    let server = std::env::var("TAILRACE_TEST_MONGODB").unwrap();
    let execute = |calls: &str| {
        let start = "import sys, pymongo, bson, datetime; goods = pymongo.MongoClient(sys.argv[1]).shop.goods";
        run("python3", &["-c", &format!("{start}; {calls}"), &server]);
    };
    execute(
        "goods.insert_many([{'id': 1, 'name': 'ü \"a\"', 'price': bson.Decimal128('12345678901234567890.12'), 'fresh': True, \
         'at': datetime.datetime(2024, 2, 29, 12, 0, 0, 500000), 'day': '2024-02-29'}, \
         {'id': 2, 'name': 'b', 'price': 1, 'fresh': False}, {'id': 3}, {'id': 99}])",
    );
    follow(
        "mongo",
        &format!(r#"mongodb: {{url: '{server}/shop', collection: goods, filter: '{{"id": {{"$lt": 10}}}}'}}"#),
        || {
            execute(
                "goods.delete_one({'id': 1}); goods.update_one({'id': 2}, {'$set': {'name': 'c'}}); goods.insert_one({'id': 4})",
            )
        },
        || execute("goods.drop()"),
        "the snapshot is empty",
    );

    execute("goods.database.odd.insert_many([{'x': float(x)} for x in ['nan', '-inf', 'inf']])");
    let source = format!("{{mongodb: {{url: '{server}/shop', collection: odd}}, schema: x DOUBLE}}");
    let step = "sql: SELECT CAST(x AS VARCHAR) AS x FROM input";
    let spec = format!("  stages: [{{name: s, source: {source}, steps: [{step}], sink: {{dataset: z/t}}}}]");
    let deployment = Deployment::with_lake("mongo-odd", &spec);
    let _running = deployment.start();
    deployment.expect_cells("SELECT x FROM z.t ORDER BY x", "-inf, NaN, inf");

    let over_tls = |name, more: &str| {
        let source = format!("{{mongodb: {{url: '{server}/shop?tls=true{more}', collection: odd}}, schema: x DOUBLE}}");
        Deployment::with_lake(name, &format!("  stages: [{{name: s, source: {source}, sink: {{dataset: z/t}}}}]"))
    };
    let stranger = over_tls("mongo-stranger", "");
    let trusting = over_tls("mongo-tls", &format!("&tlsCAFile={}", certificate("ca.crt")));
    let _running = [stranger.start(), trusting.start()];
    stranger.expect_in_log("UnknownIssuer");
    trusting.expect_cells("SELECT count(*) AS n FROM z.t", "3");
}

#[test]
fn the_ingest_sample_pulls_on_demand_and_keeps_a_copy() {
    let sample = repository("config/samples/ingest");
    let inputs = format!("--input articles={sample}/data/articles --input orders={sample}/data/orders.json");
    let mut deployment = Deployment::of("ingest", &format!("-f {sample} --lake lake {inputs}"));
    deployment.variables.push(("COPY_URL", deployment.variables[0].1.clone()));
    assert_eq!(psql("CREATE TABLE accounts AS SELECT 1 AS id, 'one@example.com' AS email, 'Porto' AS city"), "");
    let _running = deployment.start();
    let articles = [(1, "Kettle", 24.9), (2, "Mug", 7.0), (4, "Teapot", 31.0)];
    expect_rows(
        || table("articles"),
        &articles.map(|(id, title, price)| json!({"id": id, "price": price, "title": title})),
    );
    deployment.trigger("ingest/accounts");
    deployment.expect_cells(
        "SELECT stage, cause, inserted, updated, deleted, version FROM runs WHERE dataset LIKE 'shop/%' ORDER BY stage, id",
        "accounts trigger 1 0 0 0, articles file 3 0 0 0, articles file 1 1 1 1, orders file null null null 0",
    );
    assert_eq!(
        deployment.desk.cells("SELECT a.city, length(a.person), o.quantity FROM shop.accounts a, shop.orders o"),
        "Porto 32 6"
    );
}
