//! Parquet and Avro files keep their declared types, and `init` loses no column and no digit.

use serde_json::json;
use tailrace_e2e::run;

use crate::Desk;
use crate::files::load;

/// `columns` are pyarrow's arrays, by name.
fn parquet(columns: &str, options: &str) -> Vec<u8> {
    let desk = Desk::new();
    let imports =
        "import sys, pyarrow as pa, pyarrow.parquet as pq; from datetime import *; from decimal import Decimal";
    let script = format!("{imports}; pq.write_table(pa.table(dict({columns})), sys.argv[1], {options})");
    run("python3", &["-c", &script, desk.path("f").to_str().unwrap()]);
    std::fs::read(desk.path("f")).unwrap()
}

/// The manifest that `init` writes, and what that prints.
fn through_init(name: &str, content: impl AsRef<[u8]>) -> (String, String) {
    let desk = Desk::new();
    desk.write(name, content).tailrace(&format!("init {name} -o p.yaml")).ok();
    (desk.read("p.yaml"), desk.tailrace("run -f p.yaml").ok().stdout.clone())
}

#[test]
fn far_times_maps_floats_and_bytes_arrive_as_they_are() {
    let columns = "t=pa.array([datetime(9999, 12, 31), datetime(1, 1, 1)], pa.timestamp('us')), \
        m=pa.array([[(7, 'a')], []], pa.map_(pa.int32(), pa.string())), f=[float('nan'), float('-inf')], b=[b'text', b'']";
    let file = parquet(columns, "use_deprecated_int96_timestamps=True");
    let (ran, dead) =
        load("format: parquet, schema: 't TIMESTAMP, m MAP<VARCHAR, VARCHAR>, f DOUBLE, b VARCHAR'", file);
    let rows = vec![
        json!({"t": "9999-12-31T00:00:00Z", "m": {"7": "a"}, "f": "NaN", "b": "text"}),
        json!({"t": "0001-01-01T00:00:00Z", "m": {}, "f": "-Infinity", "b": ""}),
    ];
    assert_eq!((ran.rows(), dead), (rows, vec![]));
}

#[test]
fn a_value_beyond_the_calendar_costs_only_its_row() {
    let (ran, dead) = load("format: parquet, schema: d DATE", parquet("d=pa.array([0, 3000000], pa.date32())", ""));
    assert_eq!((ran.rows(), dead.len()), (vec![json!({"d": "1970-01-01"})], 1));
}

#[test]
fn init_takes_the_declared_types() {
    let columns = "code=['0123'], price=[Decimal('1.50')], small=pa.array([1], pa.int16()), big=pa.array([2**64 - 1], pa.uint64())";
    let (manifest, rows) = through_init("in.parquet", parquet(columns, ""));
    for column in ["code VARCHAR", "price DECIMAL(3, 2)", "small SMALLINT", "big DECIMAL(20, 0)"] {
        assert!(manifest.contains(column), "{manifest}");
    }
    assert_eq!(rows, "{\"code\":\"0123\",\"price\":1.50,\"small\":1,\"big\":18446744073709551615}\n");

    // One block with the row (1.50, day 1), between two markers.
    let schema = r#"{"type":"record","name":"r","fields":[{"name":"p","type":{"type":"bytes","logicalType":"decimal","precision":5,"scale":2}},{"name":"d","type":{"type":"int","logicalType":"date"}}]}"#;
    let length = [(schema.len() * 2) as u8 | 0x80, (schema.len() * 2 / 128) as u8];
    let avro =
        [b"Obj\x01\x02\x16avro.schema", &length[..], schema.as_bytes(), &[0; 17], &[2, 8, 4, 0, 150, 2], &[0; 16]]
            .concat();
    let (manifest, rows) = through_init("in.avro", avro);
    assert!(manifest.contains("p DECIMAL(5, 2)") && manifest.contains("d DATE"), "{manifest}");
    assert_eq!(rows, "{\"p\":1.50,\"d\":\"1970-01-02\"}\n");
}

#[test]
fn init_keeps_every_column_and_every_digit() {
    assert_eq!(through_init("in.csv", ",a,a,a_3\nx,1,2,3\n").1, "{\"column_1\":\"x\",\"a\":1,\"a_3_3\":2,\"a_3\":3}\n");
    let (given, written) = (r#"{"id":89490200001234567891,"sum":1234567890123456.78,"":0.5}"#, r#""unnamed":"#);
    assert_eq!(through_init("in.json", given).1.trim(), given.replace(r#""":"#, written));
}

#[test]
fn a_file_may_not_unpack_beyond_its_limit() {
    let file = parquet("n=[1] * 300000", "");
    load("format: parquet, maxMiB: 1, schema: n INT", &file).0.fails(1, "raise source.maxMiB");
    let desk = Desk::new();
    let source = r#"{exec: {command: [yes, '{"n": 1}']}, schedule: ['0 0 * * *'], maxMiB: 1, schema: n INT}"#;
    desk.write("p.yaml", crate::pipeline(&format!("  stages: [{{name: s, source: {source}}}]")));
    desk.tailrace("run -f p.yaml").fails(1, "raise source.maxMiB");
}
