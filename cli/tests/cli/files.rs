//! `tailrace run` on files: each way of saving one gives the same rows, and a bad record costs only itself.

use serde_json::{Value, json};
use tailrace_e2e::json_lines;

use crate::{Desk, Ran, pipeline};

const TYPED: &str = "schema: 'id BIGINT NOT NULL, full_name TEXT'";

pub fn load(settings: &str, content: impl AsRef<[u8]>) -> (Ran, Vec<Value>) {
    let desk = Desk::new();
    desk.write("p.yaml", pipeline(&format!("  stages: [{{name: s, source: {{file: {{path: in}}, {settings}}}}}]")));
    let ran = desk.write("in", content).tailrace("run -f p.yaml --dead-letters dead");
    (ran, json_lines(&desk.read("dead")))
}

pub fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn marks_line_ends_and_the_spelling_of_names_change_nothing() {
    let rows = [
        json!({"id": 1, "full_name": "Ann, \"A\""}),
        json!({"id": 2, "full_name": null}),
        json!({"id": 3, "full_name": "NA"}),
    ];
    let csv = "Full Name,other,ID\n\"Ann, \"\"A\"\"\",x,1\n,y,2\n\nNA,,3\n";
    let lines = "{\"fullName\": \"Ann, \\\"A\\\"\", \"ID\": 1}\n{\"id\": \"2\", \"more\": [{}]}\n\n{\"id\": 3.0, \"FULL-NAME\": \"NA\"}\n";
    for (format, text) in [("csv", csv), ("json", lines)] {
        let ends = [
            text.into(),
            text.replace('\n', "\r\n"),
            text.replace('\n', "\r"),
            text.trim_end().into(),
            format!("\u{feff}{text}"),
        ];
        for content in ends.map(String::into_bytes).into_iter().chain([utf16(text)]) {
            let (ran, dead) = load(&format!("format: {format}, {TYPED}"), &content);
            assert_eq!((ran.rows(), dead), (rows.to_vec(), vec![]), "{:?}", String::from_utf8_lossy(&content));
        }
    }
    let (ran, _) = load(&format!("format: csv, {TYPED}"), "id;full name\n1;Ann, \"A\"\n2;\n3;NA");
    assert_eq!(ran.rows(), rows);
}

#[test]
fn without_a_schema_csv_becomes_text_and_json_stays_as_it_is() {
    let (ran, _) = load("format: csv", "\u{feff}Post code,,Post code\r\n01067,,\"a\r\nb\"\r\n");
    assert_eq!(ran.rows(), [json!({"Post code": "01067", "column_2": null, "Post code_3": "a\r\nb"})]);
    let (ran, dead) = load("format: json", "{ \"B\": 1.50, \"a\": 12345678901234567890123 }\n{broken\n[1]\n");
    assert_eq!((ran.stdout.as_str(), dead.len()), ("{ \"B\": 1.50, \"a\": 12345678901234567890123 }\n", 2));
    let (ran, _) = load("format: text", "\u{feff}\"one\r\n\r\n two ");
    assert_eq!(ran.rows(), [json!({"line": "\"one"}), json!({"line": ""}), json!({"line": " two "})]);
}

#[test]
fn a_bad_record_keeps_its_bytes_and_its_neighbours_arrive() {
    let large = format!("8,{}\n", "x".repeat(1 << 20));
    let content = [
        b"id,full_name\n1,\xc3\xa4\nx,b\n,c\n2,\"stray\n3,d\n4,\"two\nlines\"\n5\n6,\xff\n7,e,f\n",
        large.as_bytes(),
        b"9,\"open",
    ]
    .concat();
    let (ran, dead) = load(&format!("format: csv, encoding: utf-8, {TYPED}"), content);
    assert_eq!(
        ran.rows(),
        [
            json!({"id": 1, "full_name": "ä"}),
            json!({"id": 3, "full_name": "d"}),
            json!({"id": 4, "full_name": "two\nlines"})
        ]
    );
    let reasons = [
        (3, r#"column "id": "x" is not BIGINT"#),
        (4, r#"column "id" is NOT NULL and has no value"#),
        (5, "a quote is not closed"),
        (9, "1 cells, where the header has 2"),
        (10, "not UTF-8"),
        (11, "3 cells"),
        (12, "larger than 1 MiB"),
        (13, "a quote is not closed"),
    ];
    assert_eq!(dead.len(), reasons.len());
    for (letter, (line, words)) in dead.iter().zip(reasons) {
        assert!(
            letter["origin"]["line"] == line && letter["reason"].as_str().unwrap().contains(words),
            "{}",
            letter["reason"]
        );
    }
    assert_eq!(
        (&dead[0]["record"], &dead[0]["origin"]),
        (&json!("x,b"), &json!({"line": 3, "file": "in", "header": "id,full_name"}))
    );
    assert_eq!((&dead[4]["record_base64"], &dead[6]["truncated"]), (&json!("Niz/"), &json!(true)));
    assert!(ran.stderr.contains("test/s: 11 in, 3 out, 8 dead letters"), "{}", ran.stderr);
}

#[test]
fn json_nests_at_most_128_deep() {
    let nested =
        |depth: usize| format!("{{\"id\": {depth}, \"a\": {}{}}}\n", "[".repeat(depth - 1), "]".repeat(depth - 1));
    let (ran, dead) = load(TYPED, [128, 129, 100_000].map(nested).concat());
    assert_eq!(ran.rows(), [json!({"id": 128, "full_name": null})]);
    assert_eq!(dead.iter().filter(|letter| letter["reason"] == "the JSON nests more than 128 deep").count(), 2);
}

#[test]
fn a_file_that_does_not_fit_fails_whole() {
    let csv = format!("format: csv, {TYPED}");
    load(&csv, "idd,full_name\n1,a\n")
        .0
        .fails(1, r#"in: the header lacks the column "id", which is NOT NULL; did you mean "idd"?"#);
    load("format: csv, schema: id INT", "1\n2\n").0.fails(1, "if it is data, set header: false");
    load(&csv, "id,Full Name,fullName\n1,a,b\n").0.fails(1, "both fit the column");
    load(&csv, b"\x1f\x8b\x08\0\0").0.fails(1, "its gzip is damaged or cut off");
}

#[test]
fn inputs_are_read_in_order_and_the_file_travels_through_datasets() {
    let stages = "  stages:
    - {name: land, source: {kafka: {topic: t}, format: csv, publishRaw: raw/lines}, sink: {dataset: raw/objects}}
    - name: again
      source: {dataset: raw/lines, schema: '_file TEXT, b INT'}
      sink: {file: {path: out/b.csv, format: csv}}
    - {name: last, source: {dataset: raw/objects, schema: '_file TEXT, a INT'}}";
    let desk = Desk::new();
    desk.write("p.yaml", pipeline(stages))
        .write("z,1.csv", "a,b\n1,2\n")
        .write("more/1.csv", "b,a\n4,3\n")
        .write("more/.hidden", "junk");
    desk.tailrace("run -f p.yaml").fails(2, "give it --input land=FILE, or use --kafka");
    desk.tailrace("run -f p.yaml --input lnd=more").fails(2, r#"did you mean "land"?"#);
    desk.tailrace("run -f p.yaml --input land=absent").fails(2, "there is no file or folder absent");
    let run = "run -f p.yaml --input land=z,1.csv --input land=more";
    assert_eq!(desk.tailrace(run).rows(), [json!({"_file": "z,1.csv", "a": 1}), json!({"_file": "1.csv", "a": 3})]);
    assert_eq!(desk.tailrace(&format!("{run} --print raw/lines")).ok().stdout, "1,2\n4,3\n");
    assert_eq!(desk.read("out/b.csv"), "_file,b\n\"z,1.csv\",2\n1.csv,4\n");
}

#[test]
fn state_that_outgrows_the_memory_limit_stops_the_run_with_its_name() {
    let stage = "  stages: [{name: s, source: {file: {path: in}, format: text}, steps: [dedupe: {name: seen, by: [line]}, sql: SELECT 1 AS one FROM input WHERE line = '']}]";
    let lines: String = (0..300_000).map(|number| format!("{number:01000}\n")).collect();
    let ran =
        Desk::new().write("p.yaml", pipeline(stage)).write("in", lines).tailrace("run -f p.yaml --memory-limit 300");
    ran.fails(1, "out of memory: it has reached 85% of the limit of 300 MiB");
    ran.fails(1, r#"entries in "seen""#);
}

#[test]
fn a_keyed_file_closes_every_hopping_window() {
    let spec = "  stages:
    - name: a
      source: {file: {path: in.jsonl}, schema: 'id INT, t BIGINT', key: [id], time: {column: t, unit: s}}
      steps:
        - aggregate: {name: w, window: {hop: {size: 2h, every: 1h}}, select: count(*) AS n}
        - sql: SELECT to_unixtime(window_end) / 3600 AS hour, n FROM input";
    let lines: String = (0..10).map(|hour| format!("{}\n", json!({"id": hour, "t": hour * 3600}))).collect();
    let ran = Desk::new().write("p.yaml", pipeline(spec)).write("in.jsonl", lines).tailrace("run -f p.yaml");
    let window = |hour: i32| json!({"hour": hour, "n": if hour == 1 || hour == 11 { 1 } else { 2 }});
    assert_eq!(ran.rows(), Vec::from_iter((1..=11).map(window)));
}

#[test]
fn a_column_that_is_nearly_in_the_file_gives_a_warning() {
    for (format, text) in [("csv", "id,amount,other\n1,2,3\n"), ("json", r#"{"id": 1, "amount": 2, "other": 3}"#)] {
        let (ran, _) = load(&format!("format: {format}, schema: 'id INT, amout INT, note TEXT'"), text);
        assert_eq!(ran.rows(), [json!({"id": 1, "amout": null, "note": null})]);
        assert!(ran.stderr.contains(r#"no column "amout", so it is NULL; did you mean "amount"?"#), "{ran:?}");
        assert!(!ran.stderr.contains("note"), "{ran:?}");
    }
}

#[test]
fn a_word_does_not_make_text_a_tar_archive() {
    let line = format!("{}mustard", "m".repeat(256));
    assert_eq!(load("format: text", &line).0.rows(), [json!({"line": line})]);
    load("format: text", line.replace("ustard", "ustar\0")).0.fails(1, "a tar archive");
}
