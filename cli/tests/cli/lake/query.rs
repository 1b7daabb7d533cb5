//! `tailrace query` and `tailrace promote`.

use tailrace_e2e::{cells, equal, eventually, run};

use crate::{Desk, pipeline, zone};

/// Three versions of `shop-a/price-list`.
fn lake() -> Desk {
    let stage = "  stages: [{name: s, source: {upload: {}, format: csv, schema: 'id INT, name TEXT', key: [id], snapshot: true, publishRaw: raw/prices}, sink: {dataset: shop-a/price-list}}]";
    let zones = zone("raw", "{tier: Raw}")
        + &zone("play", "{tier: Explorative}")
        + &zone("brief", "{tier: Explorative, retention: 1s}");
    let desk = Desk::new();
    desk.write("p.yaml", pipeline(stage) + &zones);
    for rows in ["1,a\n2,b", "1,a\n2,c\n3,d", "2,c\n3,\"x,\"\"y\"\"\u{1b}\"\n4,"] {
        desk.ingest(&format!("id,name\n{rows}\n")).ok();
    }
    desk
}

#[test]
fn it_reads_versions_times_changes_and_the_catalog() {
    let desk = lake();
    let time = desk.cells("SELECT time FROM table_history('shop_a.price_list') WHERE version = 1");
    assert_eq!(
        desk.cells(&format!("SELECT * FROM shop_a.price_list TIMESTAMP AS OF '{time}' ORDER BY id")),
        "1 a, 2 c, 3 d"
    );
    assert_eq!(
        cells(&desk.ask(&format!("--as-of {time}"), "SELECT max(id) FROM \"shop-a\".\"price-list\"").rows()),
        "3"
    );
    let joined = "SELECT a.name, b.name FROM shop_a.price_list VERSION AS OF 0 a JOIN shop_a.price_list b USING (id)";
    assert_eq!(desk.ask("", joined).ok().stdout, "{\"name\":\"b\",\"name_2\":\"c\"}\n");
    let changes = "SELECT _change_type, id, name FROM table_changes('shop_a.price_list', 1, 1) ORDER BY 1";
    assert_eq!(desk.cells(changes), "insert 3 d, update_postimage 2 c, update_preimage 2 b");
    assert_eq!(
        desk.cells("SELECT inserted, updated, deleted FROM table_history('shop_a.price_list')"),
        "2 0 0, 1 1 0, 1 1 1"
    );
    assert_eq!(
        desk.cells("SELECT version, rows, lineage FROM catalog WHERE dataset LIKE 'shop%'"),
        r#"2 3 ["upload test-s -> raw/prices","raw/prices -> shop-a/price-list"]"#
    );
    for (sql, words) in [
        ("SELECT * FROM shop_a.price_lost", r#"did you mean "price-list"?"#),
        ("SELECT nme FROM shop_a.price_list", r#"did you mean "name"?"#),
        ("SELECT * FROM shop_a.price_list VERSION AS OF 3", "has the versions 0 to 2, not 3"),
        (
            "SELECT * FROM shop_a.price_list TIMESTAMP AS OF '2001-01-01'",
            "the oldest version of shop-a/price-list is from",
        ),
        ("SELECT * FROM shop_a.price-list", "write _ for a hyphen"),
        ("DELETE FROM shop_a.price_list", "expected one SELECT"),
        ("SELECT 1 INTO other", "not supported"),
        ("SELECT * FROM 'p.yaml'", "write zone.dataset"),
        ("SELECT * FROM \"..\".lake", "no zone with tables"),
    ] {
        desk.ask("", sql).fails(2, words);
    }
}

#[test]
fn every_format_has_the_same_rows() {
    let (desk, sql) = (lake(), "SELECT * FROM shop_a.price_list ORDER BY id");
    for name in ["a.csv", "a.json", "a.parquet"] {
        desk.ask(&format!("--output {name}"), sql).ok();
    }
    let script = "import os, sys, pyarrow.csv as c, pyarrow.json as j, pyarrow.parquet as p
os.chdir(sys.argv[1])
for t in c.read_csv('a.csv', convert_options=c.ConvertOptions(strings_can_be_null=True)), j.read_json('a.json'), p.read_table('a.parquet'):
    print(t.to_pydict())";
    let expected = r#"{'id': [2, 3, 4], 'name': ['c', 'x,"y"\x1b', None]}"#;
    assert_eq!(run("python3", &["-c", script, desk.path("").to_str().unwrap()]), format!("{expected}\n").repeat(3));
    let table = desk.ask("--format table", sql).stdout;
    assert!(table.contains("id   name") && table.contains(r#"3   x,"y"\u{1b}"#), "{table}");
    assert_eq!(desk.ask("--format csv", "SELECT * FROM shop_a.price_list WHERE false").stdout, "id,name\n");
    desk.ask("--output a.csv", "SELECT CAST(name AS INT) FROM shop_a.price_list").fails(2, "'c'");
    assert!(desk.read("a.csv").starts_with("id,name\n2,c\n"));
    desk.ask("--output a.xlsx", sql).fails(2, "give --format");
}

#[test]
fn a_saved_result_expires_unless_it_is_promoted() {
    let (desk, sql) = (lake(), "SELECT id * 2 AS twice FROM shop_a.price_list");
    desk.ask("--into shop-a/twice", sql).fails(2, "goes to an Explorative one");
    desk.ask("--into plya/twice", sql).fails(2, r#"did you mean "play"?"#);
    desk.ask("--into play/../x", sql).fails(2, "expected ZONE/NAME");
    desk.ask("--into play/twice", "SELECT 1 AS one").ok();
    desk.ask("--into play/twice", sql).ok();
    desk.ask("--into brief/twice", sql).ok();
    eventually("the brief result to expire", || equal(desk.ask("", "SELECT * FROM brief.twice").status, 2));
    desk.cross_check();

    desk.tailrace("promote --lake lake play/twice raw/twice").fails(2, "is Raw");
    desk.tailrace("promote --lake lake play/twice shop-a/price-list").fails(2, "a pipeline has written");
    desk.tailrace("promote --lake lake play/twice shop-a/price_list").fails(2, "SQL could not tell");
    desk.tailrace("promote --lake lake play/twice shop-a/twice").ok();
    desk.ask("", "SELECT * FROM play.twice").fails(2, "has expired");
    assert_eq!(
        desk.cells("SELECT expires, lineage[3] FROM catalog WHERE dataset = 'shop-a/twice'"),
        "null shop-a/price-list -> shop-a/twice"
    );
    let reader = pipeline("  stages: [{name: r, source: {dataset: shop-a/twice}}]");
    assert_eq!(cells(&desk.write("r.yaml", reader).tailrace("run -f r.yaml --lake lake").rows()), "4, 6, 8");

    desk.ingest("id,name\n1,a\n").ok();
    let left = |table: &str| desk.path(table).join("_delta_log/00000000000000000000.json").exists();
    assert_eq!(["lake/brief/twice", "lake/play/twice", "lake/shop-a/twice"].map(left), [false, false, true]);
}

#[test]
fn json_value_keeps_the_digits_of_a_number() {
    let record = r#"{"a": [{"n": 12345678901234567.80}, "x\ty", null], "a.b": true}"#;
    let paths = ["$.a[0].n", "a.1", "a.2", "a.3", "a.b"].map(|path| format!("json_value(r, '{path}')"));
    let sql = format!("SELECT {} FROM (SELECT '{record}' AS r)", paths.join(", "));
    assert_eq!(lake().cells(&sql), "12345678901234567.80 x\ty null null true");
}

#[test]
fn a_spreadsheet_takes_no_text_for_a_formula() {
    let sql = r#"SELECT '=1+1' AS "@a", '-2' AS b, -2 AS c, -1.5 AS d, 'x=1' AS e"#;
    assert_eq!(lake().ask("--format csv", sql).ok().stdout, "'@a,b,c,d,e\n'=1+1,'-2,-2,-1.5,x=1\n");
}

#[test]
fn a_query_is_as_exact_as_a_step() {
    let sql = "SELECT p = 8.53 AS same, round(p * 1.5, 2) AS more, date_trunc('year', TIMESTAMP '9999-12-31') AS year \
               FROM (SELECT CAST('8.53' AS DECIMAL(10, 2)) AS p)";
    assert_eq!(lake().cells(sql), "true 12.8 9999-01-01T00:00:00");
}

/// An earlier version of it has not expired, so its log must never end there.
#[test]
fn a_promoted_table_that_is_half_dropped_stays_gone() {
    let desk = lake();
    desk.ask("--into play/t", "SELECT 1 AS n").ok();
    desk.tailrace("promote --lake lake play/t shop-a/t").ok();
    // The dropping fails where it writes this.
    let log = |version: u8| format!("lake/play/t/_delta_log/{version:020}.json");
    desk.write("lake/play/t/_delta_log/_last_checkpoint/in-the-way", "");
    let _ = desk.command("run -f p.yaml --lake lake --input s=in").output();
    assert!(desk.path(&log(1)).exists() || !desk.path(&log(0)).exists());
    desk.ask("", "SELECT * FROM play.t").fails(2, "");

    std::fs::remove_dir_all(desk.path("lake/play/t/_delta_log/_last_checkpoint")).unwrap();
    desk.ingest("id,name\n1,a\n").ok();
    // What is left of a log does not disturb the next table of that name.
    desk.write("lake/play/t/_delta_log/00000000000000000001.checkpoint.parquet", "left over");
    desk.ask("--into play/t", "SELECT 2 AS n").ok();
    assert_eq!(desk.cells("SELECT * FROM play.t"), "2");
}
