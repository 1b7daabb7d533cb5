//! Cores that share a batch change nothing in what comes of it.

use serde_json::json;
use tailrace_e2e::json_lines;

use crate::{Desk, pipeline};

#[test]
fn rows_keep_their_order_and_dead_letters_their_records() {
    let spec = "  stages:
    - name: numbers
      source: {file: {path: in.jsonl}, schema: n BIGINT}
      steps:
        - expect: n NOT BETWEEN 2000 AND 4999
        - sql: SELECT n, unnest([0, 1]) AS copy FROM input WHERE 1 / (n % 1009) >= 0";
    let line = |n: i64| json!({"n": if n % 997 == 5 { json!(format!("x{n}")) } else { json!(n) }}).to_string();
    let fails = |n: &i64| n % 997 == 5 || (2000..5000).contains(n) || n % 1009 == 0;
    let rows = (0..20_000).filter(|n| !fails(n)).flat_map(|n| [0, 1].map(|copy| json!({"n": n, "copy": copy})));
    let (rows, mut refused): (Vec<_>, Vec<_>) = (rows.collect(), (0..20_000).filter(fails).map(line).collect());
    refused.sort();

    let desk = Desk::new();
    desk.write("p.yaml", pipeline(spec)).write("in.jsonl", (0..20_000).map(line).collect::<Vec<_>>().join("\n"));
    for cores in [1, 7] {
        let ran = desk.tailrace(&format!("run -f p.yaml --cores {cores} --dead-letters letters-{cores}"));
        assert!(ran.rows() == rows, "other rows on {cores} cores");
        let letters = json_lines(&desk.read(&format!("letters-{cores}")));
        let mut records: Vec<_> = letters.iter().map(|letter| letter["record"].as_str().unwrap()).collect();
        records.sort();
        assert!(records == refused, "other dead letters on {cores} cores");
    }
}
