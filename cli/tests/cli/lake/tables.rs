//! What the archiver makes of rows: types, new columns, merges, compaction and expiry.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use serde_json::{Value, json};
use tailrace_api::Span;
use tailrace_e2e::pipeline;
use tailrace_engine::plan::ArchivePlan;
use tailrace_engine::settings::DatasetContent;
use tailrace_lake::{Archive, Error, Store, Table, layout, now};

use super::{assert_same, lines};
use crate::{Desk, zone};

fn stage(source: &str) -> String {
    pipeline(&format!("  stages: [{{name: s, source: {{upload: {{}}, {source}}}, sink: {{dataset: z/t}}}}]"))
}

#[test]
fn every_type_is_stored_as_it_came() {
    let schema = "a TINYINT, b SMALLINT, c INT, d BIGINT, e REAL, f DOUBLE, g DECIMAL(20, 3), h BOOLEAN, i VARCHAR, \
        j TIMESTAMP, k DATE, l TIME, m BYTEA, n ARRAY<BIGINT>, o STRUCT<x DOUBLE, y ARRAY<VARCHAR>>, p MAP<VARCHAR, INT>, \
        \"Odd name\" INT";
    let full = json!({
        "a": -128, "b": 32767, "c": 1, "d": i64::MIN, "e": 1.5, "f": 0.1, "g": 12345.678, "h": true, "i": "ü\n\"",
        "j": "1969-12-31T23:59:59.000001Z", "k": "2024-02-29", "l": "12:30:00", "m": "00ff", "n": [1, null],
        "o": {"x": null, "y": []}, "p": {"k": 1}, "Odd name": 7,
    });
    let empty: Value = full.as_object().unwrap().keys().map(|name| (name.clone(), Value::Null)).collect();
    for key in ["", ", key: [c]"] {
        let desk = Desk::new();
        desk.write("p.yaml", stage(&format!("schema: '{schema}'{key}, encoding: utf-8, publishRaw: raw/t")));
        desk.ingest(&lines([full.clone(), empty.clone()])).ok();
        assert_same(&desk.query("SELECT * FROM z.t"), &[full.clone(), empty.clone()], key);
        desk.write("in", b"{\"c\": 1}\n\xff\n").tailrace("run -f p.yaml --lake lake --input s=in").ok();
        assert_eq!(
            desk.cells("SELECT record, record_bytes, _file FROM table_changes('raw.t', 1)"),
            r#"{"c": 1} null in, null ff in"#
        );
        assert_eq!(desk.cross_check()["z/t"]["version"], 1);
    }
}

#[test]
fn a_table_gains_nullable_columns_and_refuses_other_changes() {
    let desk = Desk::new();
    desk.write("p.yaml", stage("schema: 'id INT, old TEXT'")).ingest(r#"{"id": 1, "old": "a"}"#).ok();
    desk.write("p.yaml", stage("schema: 'new DOUBLE, id INT'")).ingest(r#"{"id": 2, "new": 0.5}"#).ok();
    assert_eq!(desk.cells("SELECT * FROM z.t ORDER BY id"), "1 a null, 2 null 0.5");
    assert_eq!(desk.cells("SELECT * FROM z.t VERSION AS OF 0"), "1 a");
    desk.cross_check();
    for (source, words) in [
        ("schema: 'id TEXT'", r#"its column "id" is INT and would be VARCHAR"#),
        ("schema: 'id INT', key: [id]", "its key is [] and would be [id]"),
        ("schema: 'id INT, old INT'", r#"it still has the dropped column "old", as VARCHAR"#),
        ("schema: '\"ID\" INT'", r#"both the columns "ID" and "id""#),
        ("schema: 'id INT, _change_type TEXT'", r#"cannot have a column called "_change_type""#),
        ("schema: 'id INT, s ARRAY<STRUCT<\"a\" INT, \"A\" INT>>'", r#"both the fields "a" and "A""#),
        ("format: json", "it is typed"),
    ] {
        desk.write("p.yaml", stage(source)).ingest("{}").fails(2, words);
    }
    desk.write("p.yaml", stage("schema: 'id INT'") + &zone("z", "{tier: Explorative}"))
        .ingest("{}")
        .fails(2, "cannot become Explorative");
    let contract = zone("z", "{tier: Harmonized, datasets: [{name: t, schema: 'id INT NOT NULL'}]}");
    desk.write("p.yaml", stage("schema: 'new DOUBLE'") + &contract)
        .ingest("{}")
        .fails(2, r#"contract for z/t: the column "id" is missing"#);
    desk.write("p.yaml", stage("schema: 'id INT'") + &contract).ingest("{}\n{\"id\": 3}").ok();
    assert_eq!(
        (desk.cells("SELECT id FROM z.t ORDER BY id"), desk.read("dead").lines().count()),
        ("1, 2, 3".into(), 1)
    );
}

#[test]
fn changes_are_not_read_across_a_change_of_type() {
    let (desk, raw) = (Desk::new(), zone("raw", "{tier: Raw}"));
    desk.write("p.yaml", stage("schema: x DOUBLE, publishRaw: raw/t") + &raw).ingest("{\"x\": 1.5}\n{\"x\": 2}").ok();
    let replayed = stage("schema: x BIGINT, publishRaw: raw/t") + "\n  replay: {generation: 1}\n" + &raw;
    desk.write("p.yaml", replayed).tailrace("run -f p.yaml --lake lake").ok();
    let changes = |range: &str| format!("SELECT x FROM table_changes('z.t', {range}) ORDER BY x");
    desk.ask("", &changes("1")).fails(2, r#"version 1 of z/t has changed the type of "x"; end at 0, or start at 2"#);
    assert_eq!([desk.cells(&changes("0, 0")), desk.cells(&changes("2"))], ["1.5, 2.0", "2"]);
}

#[test]
fn a_table_is_not_written_against_the_rules_of_another_tool() {
    let desk = Desk::new();
    desk.write("p.yaml", stage("schema: n INT")).ingest(r#"{"n": 1}"#).ok();
    let first = tailrace_e2e::json_lines(&desk.read("lake/z/t/_delta_log/00000000000000000000.json"));
    let mut checked = first.into_iter().find(|action| action["metaData"].is_object()).unwrap();
    checked["metaData"]["configuration"]["delta.constraints.small"] = "n < 2".into();
    let upgraded = json!({"protocol": {"minReaderVersion": 1, "minWriterVersion": 6}});
    for (action, words) in
        [(checked, "has set delta.constraints.small"), (upgraded, "raised this table's Delta protocol")]
    {
        desk.write("lake/z/t/_delta_log/00000000000000000001.json", format!("{action}\n"));
        desk.ingest(r#"{"n": 2}"#).fails(1, words);
        assert_eq!(desk.cells("SELECT n FROM z.t"), "1");
    }
}

#[test]
fn random_changes_merge_as_in_a_map() {
    let (desk, mut random, mut model) = (Desk::new(), fastrand::Rng::with_seed(1), BTreeMap::new());
    desk.write("p.yaml", stage("schema: 'a INT, b TEXT, n INT, gone BOOLEAN', key: [a, b], deletedColumn: gone"));
    for round in 0..20 {
        let change = |_| {
            let (a, b, gone) =
                (random.u8(..12), random.choice([None, Some(""), Some("x")]).unwrap(), random.u8(..3) == 0);
            let row = json!({"a": a, "b": b, "n": random.u8(..3), "gone": gone});
            if gone {
                model.remove(&(a, b))
            } else {
                model.insert((a, b), row.clone())
            };
            row
        };
        desk.ingest(&lines((0..15).map(change))).ok();
        assert_same(
            &desk.query("SELECT * FROM z.t"),
            &model.values().cloned().collect::<Vec<_>>(),
            &format!("round {round}"),
        );
    }
    desk.cross_check();
}

/// Archives the numbers that are their own offsets.
struct Numbers(Archive);

impl Numbers {
    async fn open(desk: &Desk) -> Self {
        std::fs::create_dir_all(desk.path("lake/z")).unwrap();
        let content = DatasetContent { schema: Some("n BIGINT".into()), ..DatasetContent::default() };
        let plan = ArchivePlan::new("test", &"z/t".parse().unwrap(), &content, Vec::new());
        Self(
            Archive::open(&Store::open(desk.path("lake/z").to_str().unwrap()).unwrap(), &plan, "id".into())
                .await
                .unwrap(),
        )
    }

    async fn add(&mut self, partition: u32, n: i64) {
        let column = |value: i64| std::sync::Arc::new(arrow::array::Int64Array::from(vec![value])) as _;
        let columns = [("n", column(n)), (layout::PARTITION, column(partition.into())), (layout::OFFSET, column(n))];
        self.0.push(RecordBatch::try_from_iter(columns).unwrap(), vec![false]).await.unwrap();
        self.0.advance(partition, n + 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn of_two_writers_of_a_partition_one_commits() {
    let desk = Desk::new();
    let mut writers = [Numbers::open(&desk).await, Numbers::open(&desk).await, Numbers::open(&desk).await];
    for (writer, partition) in writers.iter_mut().zip([0, 0, 1]) {
        writer.0.take(partition);
        writer.add(partition, 7 + i64::from(partition)).await;
    }
    writers[0].0.commit(&[], false).await.unwrap();
    assert!(matches!(writers[1].0.commit(&[], false).await, Err(Error::Overtaken)));
    writers[2].0.commit(&[], false).await.unwrap();
    assert_eq!(desk.cells("SELECT n FROM z.t ORDER BY n"), "7, 8");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_writer_that_was_idle_while_the_log_was_cut_commits_at_its_end() {
    let desk = Desk::new();
    let (mut idle, mut busy) = (Numbers::open(&desk).await, Numbers::open(&desk).await);
    idle.0.take(0);
    busy.0.take(1);
    idle.add(0, 0).await;
    idle.0.commit(&[], false).await.unwrap();
    for n in 1..4 {
        busy.add(1, n).await;
        busy.0.commit(&[], false).await.unwrap();
    }
    busy.0.table.expire(now() + 2 * 86_400_000, None, Span::days(1)).await.unwrap();
    assert_eq!(desk.cells("SELECT version FROM table_history('z.t')"), "3");
    idle.add(0, 4).await;
    idle.0.commit(&[], false).await.unwrap();
    assert_eq!(desk.cells("SELECT n FROM z.t ORDER BY n"), "0, 1, 2, 3, 4");
}

#[tokio::test(flavor = "multi_thread")]
async fn small_files_are_merged_and_old_versions_and_rows_expire() {
    let (desk, day) = (Desk::new(), 86_400_000);
    let mut numbers = Numbers::open(&desk).await;
    numbers.0.take(0);
    for n in 0..220 {
        numbers.add(0, n).await;
        numbers.0.commit(&[], false).await.unwrap();
        numbers.0.table.groom(None, Span::days(30)).await.unwrap();
    }
    let all: Vec<Value> = (0..220).map(|n| json!({"n": n})).collect();
    assert_same(desk.cross_check()["z/t"]["rows"].as_array().unwrap(), &all, "after compaction");
    let read = |what: &str| {
        let script = format!(
            "import deltalake, os; t = deltalake.DeltaTable({:?}); print({what}, flush=True); os._exit(0)",
            desk.path("lake/z/t")
        );
        tailrace_e2e::run("python3", &["-c", &script]).trim().parse::<usize>().unwrap()
    };
    let files = || std::fs::read_dir(desk.path("lake/z/t")).unwrap().flatten().filter(|entry| entry.path().is_file());
    let live = read("len(t.file_uris())");
    assert!(live < 32 && files().count() > 220, "{live} files hold the latest version");
    assert!(desk.path("lake/z/t/_delta_log/00000000000000000200.checkpoint.parquet").exists());

    let mut table = Table::open(&Store::open(desk.path("lake/z").to_str().unwrap()).unwrap(), "t").await.unwrap();
    table.expire(now() + 29 * day, None, Span::days(30)).await.unwrap();
    assert_eq!(desk.cells("SELECT n FROM z.t VERSION AS OF 0"), "0");
    table.expire(now() + 31 * day, None, Span::days(30)).await.unwrap();
    desk.ask("", "SELECT n FROM z.t VERSION AS OF 0").fails(2, "not 0");
    let oldest = desk.cells("SELECT min(version) FROM table_history('z.t')");
    desk.ask("", &format!("SELECT * FROM table_changes('z.t', {oldest})")).fails(2, "have expired");
    assert_eq!((files().count(), read("t.to_pyarrow_table().num_rows")), (live, 220));
    assert_same(&desk.query("SELECT * FROM z.t"), &all, "rows outlive their versions");

    table.expire(now() + 8 * day, Some(Span::days(7)), Span::days(30)).await.unwrap();
    assert_eq!((desk.cells("SELECT count(*) FROM z.t"), read("t.to_pyarrow_table().num_rows")), ("0".into(), 0));
}
