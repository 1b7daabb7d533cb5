//! The orders of `e2e/clients/orders.py`, and the files in which other programs save them.

use serde_json::{Value, json};
use tailrace_e2e::{repository, run};

use crate::{Desk, pipeline};

pub const SCHEMA: &str = "id BIGINT, note TEXT, price DECIMAL(20, 2), at TIMESTAMP, state TEXT, sizes ARRAY<INT>, \
    rates MAP<TEXT, DOUBLE>, place STRUCT<city TEXT>, code BYTEA";
/// A JSON number would not show all the digits of a price.
pub const SHOWN: &str = "SELECT * REPLACE (CAST(price AS VARCHAR) AS price) FROM input";

pub fn orders() -> Vec<Value> {
    vec![
        json!({"id": 9_007_199_254_740_993_i64, "note": "Grüße, \"A\"", "price": "-12345678901234567.89",
            "at": "2024-02-29T12:00:00.250Z", "state": "PAID", "sizes": [1, -2], "rates": {"eur": 0.5},
            "place": {"city": "Porto"}, "code": "00ff"}),
        json!({"id": 0, "note": null, "price": "0.00", "at": "1969-12-31T23:59:59Z", "state": "OPEN", "sizes": [],
            "rates": {}, "place": null, "code": ""}),
    ]
}

pub fn script(args: &[&str]) -> String {
    run("python3", &[&[repository("e2e/clients/orders.py").as_str()], args].concat())
}

#[test]
fn parquet_and_avro_files_give_their_rows_or_are_refused_whole() {
    for (format, codec) in [("parquet", "snappy"), ("parquet", "zstd"), ("avro", "null"), ("avro", "deflate")] {
        let (desk, source) = (Desk::new(), format!("{{file: {{path: in}}, format: {format}, schema: '{SCHEMA}'}}"));
        desk.write("p.yaml", pipeline(&format!("  stages: [{{name: s, source: {source}, steps: [sql: '{SHOWN}']}}]")));
        script(&["save", format, codec, desk.path("in").to_str().unwrap()]);
        assert_eq!(desk.tailrace("run -f p.yaml").rows(), orders(), "{format} {codec}");
        let whole = std::fs::read(desk.path("in")).unwrap();
        let cut = desk.write("in", &whole[..whole.len() - 20]).tailrace("run -f p.yaml");
        assert!(cut.status == 1 && cut.stdout.is_empty(), "{cut:?}");
        desk.write("in", "id\n1\n").tailrace("run -f p.yaml").fails(1, &format!("this is no {format} file"));
    }
}

#[test]
fn an_empty_block_an_infinity_and_a_time_out_of_range_are_not_misread() {
    let avro = "w = fastavro.write.Writer(open(path, 'wb'), {'type': 'record', 'name': 'r', 'fields': [{'name': 'x', 'type': 'double'}, \
        {'name': 't', 'type': {'type': 'long', 'logicalType': 'timestamp-millis'}}]}); \
        w.dump(); w.write({'x': 1e999, 't': 0}); w.write({'x': 1, 't': 2**63 - 1}); w.flush()";
    let parquet = "pq.write_table(pyarrow.table({'x': [1e999]}), path)";
    for (format, code, dead) in [("avro", avro, "1 dead letter"), ("parquet", parquet, "0 dead letters")] {
        let (desk, start) = (Desk::new(), "import sys, fastavro, pyarrow, pyarrow.parquet as pq; path = sys.argv[1]");
        run("python3", &["-c", &format!("{start}; {code}"), desk.path("in").to_str().unwrap()]);
        let source = format!("{{file: {{path: in}}, format: {format}, schema: 'x DOUBLE, t TIMESTAMP'}}");
        let stage =
            format!("  stages: [{{name: s, source: {source}, steps: [sql: SELECT x > 1e308 AS huge FROM input]}}]");
        let ran = desk.write("p.yaml", pipeline(&stage)).tailrace("run -f p.yaml");
        assert!(ran.rows() == [json!({"huge": true})] && ran.stderr.contains(dead), "{ran:?}");
    }
}
