//! One table, saved in the ways that people and their programs save it.

use serde_json::{Value, json};
use tailrace_e2e::run;

use crate::files::{load, utf16};
use crate::{Desk, pipeline};

const SCHEMA: &str = "schema: 'code TEXT NOT NULL, city TEXT, price DOUBLE, day DATE, open BOOLEAN'";
const CLEAN: &str = "code,city,price,day,open\n01067,Köln,1234.5,2020-04-03,true\nNA,Évora,0.25,2020-04-23,false\n";

fn table() -> Vec<Value> {
    vec![
        json!({"code": "01067", "city": "Köln", "price": 1234.5, "day": "2020-04-03", "open": true}),
        json!({"code": "NA", "city": "Évora", "price": 0.25, "day": "2020-04-23", "open": false}),
    ]
}

fn packed(text: &str) -> [Vec<u8>; 2] {
    ["gzip", "zstd"].map(|codec| {
        let (desk, script) = (
            Desk::new(),
            "import sys, pyarrow; _, p, c, t = sys.argv; open(p, 'wb').write(pyarrow.compress(t.encode(), c))",
        );
        run("python3", &["-c", script, desk.path("packed").to_str().unwrap(), codec, text]);
        std::fs::read(desk.path("packed")).unwrap()
    })
}

#[track_caller]
fn assert_all_give_the_table(format: &str, texts: &[String]) {
    let latin = texts[0].chars().map(|c| c as u8).collect();
    let encoded = [latin, utf16(&texts[0])].into_iter().chain(packed(&texts[0]));
    for content in texts.iter().map(|text| text.clone().into_bytes()).chain(encoded) {
        let (ran, dead) = load(&format!("format: {format}, {SCHEMA}"), &content);
        assert_eq!((ran.rows(), dead), (table(), vec![]), "{}", String::from_utf8_lossy(&content));
    }
    let unmarked = &utf16(&texts[0])[2..];
    load(&format!("format: {format}, {SCHEMA}"), unmarked).0.fails(1, "set encoding to utf-16le");
    assert_eq!(load(&format!("format: {format}, encoding: utf-16le, {SCHEMA}"), unmarked).0.rows(), table());
}

#[test]
fn a_code_page_is_told_from_the_text() {
    for (encoding, text) in [
        ("cp1251", "Съешь же ещё этих мягких французских булок"),
        ("cp1250", "Příliš žluťoučký kůň úpěl ďábelské ódy"),
        ("cp1253", "Καλημέρα σας από την Αθήνα και τη Θεσσαλονίκη"),
        ("shift_jis", "東京から大阪まで新幹線で行きます"),
    ] {
        let hex = run("python3", &["-c", &format!("print('name\\n{text}\\n'.encode('{encoding}').hex(' '))")]);
        let bytes: Vec<u8> = hex.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect();
        assert_eq!(load("format: csv, schema: name TEXT", bytes).0.rows(), [json!({"name": text})]);
    }
}

#[test]
fn csv() {
    let texts = [
        CLEAN.into(),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', " | "),
        format!("sep=;\r\n{}", CLEAN.replace(',', ";")),
        format!("Prices, as of April\n\n{}", CLEAN.replace('\n', "\n,,,,\n")),
        CLEAN.replace('\n', ",\n"),
        "CODE;City;Price;Day;Open\n01067;Köln;1.234,50;03.04.2020;WAHR\nNA;Évora;0,25;23.04.2020;FALSCH\n".into(),
        "code,city,price,day,open\n01067,Köln,\"1,234.50\",4/3/2020,Yes\nNA,Évora,.25,4/23/2020,No\n".into(),
        "code,city,price,day,open\n01067,Köln,1.2345E3,03/04/2020,1\nNA,Évora,0.25,23/04/2020,0\n".into(),
        "code,city,price,day,open\n01067,Köln,1234.5,3-Apr-20,T\nNA,Évora,0.25,\"April 23, 2020\",F\n".into(),
    ];
    assert_all_give_the_table("csv", &texts);
}

#[test]
fn json() {
    let pretty = |value: &Value| serde_json::to_string_pretty(value).unwrap();
    let (list, lines) = (Value::from(table()), table().iter().map(|row| format!("{row}\n")).collect());
    assert_all_give_the_table("json", &[lines, list.to_string(), pretty(&list), table().iter().map(pretty).collect()]);
    let wrapped = pretty(&json!({"count": 2, "data": {"items": list}}));
    load(SCHEMA, &wrapped).0.fails(1, "records");
    assert_eq!(load(&format!("records: data.items, {SCHEMA}"), &wrapped).0.rows(), table());
}

#[test]
fn what_a_file_leaves_open_is_refused_with_the_setting_that_settles_it() {
    let cases = [
        ("DATE", "03/04/2020", "set dateOrder", "dateOrder: mdy", json!("2020-03-04")),
        ("DOUBLE", "\"1,234\"", "set decimal", "decimal: comma", json!(1.234)),
        ("DOUBLE", "\"1,234\"", "set decimal", "decimal: point", json!(1234.0)),
        ("DATE", "43924", "set epoch", "epoch: spreadsheet", json!("2020-04-03")),
    ];
    for (kind, cell, words, setting, value) in cases {
        let (settings, content) = (format!("format: csv, schema: 'n INT, a {kind}'"), format!("n,a\n1,{cell}\n"));
        let (ran, _) = load(&settings, &content);
        ran.fails(1, words);
        ran.fails(1, "line 2, column \"a\"");
        assert_eq!(load(&format!("{settings}, {setting}"), &content).0.rows(), [json!({"n": 1, "a": value})]);
    }
}

#[test]
fn each_setting_of_a_dialect_works() {
    let cases: [(&str, &[u8], Value); 6] = [
        ("encoding: windows-1251", b"n,a\n1,\xc4\xe0", json!({"n": 1, "a": "Да"})),
        ("delimiter: ':'", b"n:a\n1:b,c", json!({"n": 1, "a": "b,c"})),
        ("quotes: false", b"n,a\n1,\"b", json!({"n": 1, "a": "\"b"})),
        ("trim: false", b"n,a\n1, b ", json!({"n": 1, "a": " b "})),
        ("skipLines: 1", b"n,a\na,n\nb,1", json!({"n": 1, "a": "b"})),
        ("nulls: [n/a]", b"n,a\nn/a,n/a", json!({"n": null, "a": "n/a"})),
    ];
    for (setting, content, row) in cases {
        assert_eq!(
            load(&format!("format: csv, schema: 'n INT, a TEXT', {setting}"), content).0.rows(),
            [row],
            "{setting}"
        );
    }
}

#[test]
fn every_epoch_unit_gives_the_same_time() {
    for zeros in ["", "000", "000000", "000000000"] {
        let (ran, _) = load("format: csv, schema: t TIMESTAMP", format!("t\n1585872000{zeros}"));
        assert_eq!(ran.rows(), [json!({"t": "2020-04-03T00:00:00Z"})]);
    }
}

#[test]
fn a_column_of_times_has_one_unit() {
    let times = |numbers: &[i64]| {
        load("schema: t TIMESTAMP", numbers.iter().map(|t| format!("{{\"t\": {t}}}\n")).collect::<String>()).0
    };
    let expected = ["1972-01-01T00:00:00Z", "2023-11-14T22:13:20Z", "9999-12-31T23:59:59Z"].map(|t| json!({"t": t}));
    assert_eq!(times(&[63_072_000_000, 1_700_000_000_000, 253_402_300_799_000]).rows(), expected);
    times(&[63_072_000_000]).fails(1, "set epoch");
    times(&[1_700_000_000, 1_700_000_000_000]).fails(1, "line 2, column \"t\"");
}

#[test]
fn a_date_is_a_count_of_days_or_the_day_that_is_written() {
    let rows = r#"{"d": 20455} {"d": "2026-01-02T00:00:00+01:00"} {"d": "2 Jan 2026 23:30 -05:00"} {"d": 20260102}"#;
    assert_eq!(load("schema: d DATE", rows.replace("} ", "}\n")).0.rows(), vec![json!({"d": "2026-01-02"}); 4]);
    let (ran, _) = load("epoch: ms, schema: 'd DATE, t TIMESTAMP'", r#"{"d": 20455, "t": 20455}"#);
    assert_eq!(ran.rows(), [json!({"d": "2026-01-02", "t": "1970-01-01T00:00:20.455Z"})]);
    load("format: csv, schema: d DATE", "d\n20455").0.fails(1, "set epoch to days or spreadsheet");
}

#[test]
fn manifests() {
    let yaml = pipeline(
        "  stages: [{name: a, source: &s {upload: {}, schema: größe INT}, sink: &l {log: {}}}, {name: b, source: *s, sink: *l}]",
    );
    let (source, sink) = (json!({"upload": {}, "schema": "größe INT"}), json!({"log": {}}));
    let object = json!({"apiVersion": "tailrace.dev/v1alpha1", "kind": "Pipeline", "metadata": {"name": "test"},
        "spec": {"stages": [{"name": "a", "source": source, "sink": sink}, {"name": "b", "source": source, "sink": sink}]}});
    let other = json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "x"}});
    let texts = [
        format!("\u{feff}{}", yaml.replace('\n', "\r\n")),
        format!("---\n# nothing\n---\n{other}\n---\n{yaml}...\n"),
        serde_json::to_string_pretty(&object).unwrap().replace("  ", "\t"),
        json!({"apiVersion": "v1", "kind": "List", "items": [other, object]}).to_string(),
        json!([object]).to_string(),
    ];
    let validate =
        |content: &[u8]| Desk::new().write("m/P.YAML", content).tailrace("validate -f m").ok().stdout.clone();
    let clean = validate(yaml.as_bytes());
    assert_eq!(clean.matches("größe").count(), 2, "{clean}");
    for content in
        texts.map(String::into_bytes).into_iter().chain([utf16(&yaml), yaml.chars().map(|c| c as u8).collect()])
    {
        assert_eq!(validate(&content), clean);
    }
}
