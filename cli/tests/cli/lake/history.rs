//! Later runs on a lake: they add to it, read its history, and replay it.

use tailrace_e2e::{cells, repository};

use crate::{Desk, pipeline, zone};

#[test]
fn a_later_run_adds_and_a_new_stage_or_a_replay_reads_all() {
    let spec = |factor: u8, more: &str| {
        let stages = format!(
            "  stages:
    - name: s
      source: {{upload: {{}}, format: csv, schema: n INT, publishRaw: raw/numbers}}
      steps: [sql: SELECT n * {factor} AS n FROM input]
      sink: {{dataset: clean/numbers}}
    - {{name: copy, source: {{dataset: clean/numbers}}, sink: {{dataset: clean/copies}}}}\n{more}"
        );
        pipeline(&stages) + &zone("raw", "{tier: Raw}")
    };
    let desk = Desk::new();
    let numbers = |table: &str| desk.cells(&format!("SELECT n FROM {table} ORDER BY n"));
    desk.write("p.yaml", spec(1, "")).ingest("n\n1\n2\n").ok();
    desk.ingest("other,N\nx,3\n").ok();
    assert_eq!(numbers("clean.copies"), "1, 2, 3");

    let late = "    - {name: late, source: {dataset: clean/numbers}, sink: {dataset: clean/late}}";
    desk.write("p.yaml", spec(1, late)).ingest("n\n4\n").ok();
    assert_eq!([numbers("clean.copies"), numbers("clean.late")], ["1, 2, 3, 4"; 2]);

    let between =
        desk.cells("SELECT time + INTERVAL '1 millisecond' FROM table_history('raw.numbers') WHERE version = 1");
    desk.write("p.yaml", spec(10, "  replay: {generation: 1}")).tailrace("run -f p.yaml --lake lake").ok();
    assert_eq!([numbers("clean.numbers"), numbers("clean.copies")], ["10, 20, 30, 40"; 2]);
    desk.ingest("n\n5\n").ok();
    assert_eq!([numbers("clean.copies"), numbers("clean.copies VERSION AS OF 1")], ["10, 20, 30, 40, 50", "1, 2, 3"]);

    desk.write("p.yaml", spec(100, &format!("  replay: {{generation: 2, from: '{between}'}}")));
    desk.tailrace("run -f p.yaml --lake lake").ok();
    assert_eq!([numbers("clean.copies"), desk.cells("SELECT count(*) FROM raw.numbers")], ["400, 500", "5"]);
    desk.write("p.yaml", spec(1, "")).ingest("n\n6\n").fails(2, "raise spec.replay.generation by 2");
    desk.cross_check();

    let reader = "  stages: [{name: r, source: {dataset: clean/copies}, steps: [aggregate: {name: all, select: sum(n) AS total}]}]";
    assert_eq!(cells(&desk.write("r.yaml", pipeline(reader)).tailrace("run -f r.yaml --lake lake").rows()), "900");
}

#[test]
fn the_pandemic_sample_fills_every_stored_zone() {
    let (desk, sample) = (Desk::new(), repository("config/samples/pandemic"));
    let inputs = [("reports", ""), ("weather", ""), ("countries", ".csv"), ("codes", ".csv")];
    let inputs = inputs.map(|(name, ending)| format!(" --input {name}={sample}/data/{name}{ending}")).concat();
    let printed = desk.tailrace(&format!("run -f {sample} --lake lake{inputs}")).rows();
    super::assert_same(&desk.query("SELECT * FROM delivery.countries"), &printed, "Delivery");
    let tables = desk.cross_check();
    assert!(tables["raw/weather"]["rows"].as_array().unwrap().len() == 5 && tables["landing/reports"].is_null());
    let lineage = desk.cells("SELECT lineage FROM catalog WHERE dataset = 'delivery/countries'");
    for step in [
        "upload pandemic-reports -> landing/reports",
        "raw/reports -> harmonized/reports",
        "distilled/countries -> delivery/countries",
    ] {
        assert!(lineage.contains(step), "{lineage}");
    }
}

#[test]
fn a_replay_reaches_a_join_in_another_pipeline_and_happens_only_on_request() {
    let named =
        |name: &str, spec: &str| format!("---\n{}", pipeline(spec).replace("name: test", &format!("name: {name}")));
    let writer = |name: &str, source: &str, replay: &str| {
        named(
            name,
            &format!(
                "  stages: [{{name: {name}, source: {{{source}, schema: 'id INT, {name} INT', key: [id]}}, sink: {{dataset: z/{name}}}}}]\n{replay}"
            ),
        )
    };
    let joiner = named(
        "both",
        "  stages:
    - {name: right, source: {dataset: z/b}}
    - {name: left, source: {dataset: z/a}, steps: [join: {name: j, with: right, 'on': [id]}], sink: {dataset: z/both}}",
    );
    let (desk, file, again) = (Desk::new(), "file: {path: in}", "  replay: {generation: 1}");
    let run = |a: String, b: String| {
        desk.write("p.yaml", a + &b + &joiner + &zone("raw", "{tier: Raw}")).tailrace("run -f p.yaml --lake lake")
    };
    desk.write("in", r#"{"id": 1, "a": 2, "b": 3}"#);
    run(writer("a", file, ""), writer("b", file, "")).ok();
    assert!(
        run(writer("a", file, ""), writer("b", file, "")).ok().stderr.contains("stale, partial or doubled in z/both;")
    );

    run(writer("a", "file: {path: absent}", again), writer("b", "upload: {}", "")).fails(1, "absent");
    assert_eq!(desk.cells("SELECT * FROM z.a"), "1 2");
    desk.write("in", r#"{"id": 4, "a": 5, "b": 6}"#);
    run(writer("a", file, again), writer("b", file, "")).ok();
    assert_eq!(desk.cells("SELECT * FROM z.both"), "4 5 6");

    let uploads = |more: &str| {
        pipeline(&format!(
            "  stages: [{{name: s, source: {{upload: {{}}, schema: id INT{more}}}, sink: {{dataset: z/t}}}}]\n{again}"
        ))
    };
    desk.write("p.yaml", uploads("")).ingest(r#"{"id": 1}"#).ok();
    desk.write("p.yaml", uploads(", publishRaw: raw/t") + &zone("raw", "{tier: Raw}"))
        .ingest(r#"{"id": 1}"#)
        .fails(2, "would have z/t emptied");
}

#[test]
fn a_later_run_that_would_double_or_overwrite_rows_is_refused() {
    let spec = |source: &str, steps: &str, more: &str| {
        pipeline(&format!(
            "  stages: [{{name: s, source: {{{source}, format: csv, schema: 'k INT, n INT'}}, steps: [{steps}], sink: {{dataset: z/t}}}}]\n{more}"
        ))
    };
    let (desk, file, run) = (Desk::new(), "file: {path: rows.csv}", "run -f p.yaml --lake lake");
    desk.write("rows.csv", "k,n\n1,2\n").write("p.yaml", spec(file, "", "")).tailrace(run).ok();
    desk.tailrace(run).fails(2, "doubled in z/t;");
    assert_eq!(desk.cells("SELECT n FROM z.t"), "2");
    desk.write("rows.csv", "k,n\n1,2\n1,3\n").write("p.yaml", spec(file, "", "  replay: {generation: 1}"));
    desk.tailrace(run).ok();
    assert_eq!(desk.cells("SELECT n FROM z.t ORDER BY n"), "2, 3");
    desk.write("p.yaml", spec(file, "", "  replay: {generation: 1}\n  allowRepeats: true")).tailrace(run).ok();
    assert_eq!(desk.cells("SELECT n FROM z.t ORDER BY n"), "2, 2, 3, 3");

    let desk = Desk::new();
    desk.write("p.yaml", spec("upload: {}", "aggregate: {name: a, by: [k], select: sum(n) AS n}", ""));
    desk.ingest("k,n\n1,20\n").ok();
    desk.ingest("k,n\n1,3\n").fails(2, "doubled in z/t;");
    assert_eq!(desk.cells("SELECT n FROM z.t"), "20");
}
