//! Each snapshot is one version, which holds just what has changed.

use std::path::PathBuf;

use serde_json::Value;
use tailrace_e2e::pandemic::files_in;
use tailrace_e2e::{json, json_lines, real_data, repository, run};

use super::assert_same;
use crate::{Desk, pipeline};

pub const REPORTS: &str = "  stages:
    - name: s
      source:
        upload: {}
        format: csv
        schema: country_region TEXT, province_state TEXT, admin2 TEXT, confirmed INT, deaths INT, recovered INT, active INT
        key: [country_region, province_state, admin2]
        snapshot: true
      sink: {dataset: z/t}";

/// The nine real reports, or else two of the sample's.
pub fn reports() -> Vec<PathBuf> {
    let own = || files_in(repository("config/samples/pandemic/data/reports").as_ref()).split_off(2);
    real_data("covid/daily").map_or_else(own, |daily| files_in(&daily))
}

/// Compares the lake's versions, changes and runs with those that the script expects of the reports.
pub fn check(desk: &Desk, reports: &[PathBuf]) {
    let script = repository("e2e/expected/snapshots.py");
    let args: Vec<&str> = [&*script].into_iter().chain(reports.iter().map(|report| report.to_str().unwrap())).collect();
    let (expected, runs) = (json(&run("python3", &args)), desk.query("SELECT * FROM runs ORDER BY id"));
    assert_eq!((runs.len(), &desk.cross_check()["z/t"]["version"]), (reports.len(), &(reports.len() - 1).into()));
    for (version, (report, run)) in reports.iter().zip(runs).enumerate() {
        let rows = |kind: &str| expected[version][kind].as_array().unwrap();
        assert_same(
            &desk.query(&format!("SELECT * FROM z.t VERSION AS OF {version}")),
            rows("rows"),
            &format!("{report:?}"),
        );
        let mut changes = desk.query(&format!(
            "SELECT * EXCEPT (_commit_version, _commit_timestamp) FROM table_changes('z.t', {version}, {version})"
        ));
        for kind in ["insert", "update_preimage", "update_postimage", "delete"] {
            let mut found: Vec<Value> = changes.extract_if(.., |row| row["_change_type"] == kind).collect();
            found.iter_mut().for_each(|row| drop(row.as_object_mut().unwrap().remove("_change_type")));
            assert_same(&found, rows(kind), &format!("{kind} of {report:?}"));
        }
        let counts =
            ["records", "inserted", "updated", "deleted", "version"].map(|name| run[name].as_u64().unwrap() as usize);
        assert_eq!(
            counts,
            [rows("rows").len(), rows("insert").len(), rows("update_postimage").len(), rows("delete").len(), version]
        );
        assert_eq!(
            (run["state"].as_str(), run["file"].as_str()),
            (Some("Succeeded"), report.file_name().unwrap().to_str())
        );
    }
}

#[test]
fn daily_reports_become_versions_in_one_run_or_in_many() {
    let reports = reports();
    let inputs: Vec<String> = reports.iter().map(|report| format!(" --input s={}", report.display())).collect();
    for runs in [vec![inputs.concat()], inputs] {
        let desk = Desk::new();
        desk.write("p.yaml", pipeline(REPORTS));
        for inputs in runs {
            desk.tailrace(&format!("run -f p.yaml --lake lake{inputs}")).ok();
        }
        check(&desk, &reports);
    }
}

#[test]
fn a_snapshot_that_is_not_whole_deletes_nothing() {
    let spec = |more: &str| {
        pipeline(&format!(
            "  stages: [{{name: s, source: {{upload: {{}}, format: csv, schema: 'id INT NOT NULL, n INT', key: [id], snapshot: true{more}}}, sink: {{dataset: z/t}}}}]"
        ))
    };
    let desk = Desk::new();
    let (rows, last) = (
        || desk.cells("SELECT * FROM z.t ORDER BY id"),
        || desk.cells("SELECT state, records, rejected, duplicates FROM runs ORDER BY id DESC LIMIT 1"),
    );
    desk.write("p.yaml", spec("")).ingest("id,n\n1,1\n2,2\n3,3\n").ok();
    for (content, words) in [("", "empty"), ("id,n\n", "set allowEmpty"), ("<html>\nBad Gateway\n", "id")] {
        desk.ingest(content).fails(1, words);
        assert_eq!((rows(), last()), ("1 1, 2 2, 3 3".into(), "Failed 0 0 null".into()), "{content:?}");
    }
    desk.ingest("id,n\n1,5\n2,x\n").ok();
    assert_eq!((rows(), last()), ("1 5, 2 2, 3 3".into(), "Incomplete 2 1 0".into()));

    desk.ingest("id,n\n1,6\n2,2\n1,7\n").ok();
    assert_eq!((rows(), last()), ("1 6, 2 2".into(), "Succeeded 3 1 1".into()));
    let letters = json_lines(&desk.read("dead"));
    assert_eq!(
        (letters.len(), letters[0]["cause"].as_str(), &letters[0]["origin"]["line"]),
        (1, Some("duplicate"), &4.into())
    );

    desk.write("p.yaml", spec(", allowEmpty: true")).ingest("id,n\n").ok();
    assert_eq!((rows(), last()), (String::new(), "Succeeded 0 0 0".into()));
    desk.cross_check();
}

#[test]
fn what_a_later_run_deletes_reaches_the_stages_behind() {
    let desk = Desk::new();
    desk.write("p.yaml", pipeline("  stages:
    - {name: s, source: {upload: {}, format: csv, schema: 'id INT, n INT', key: [id], snapshot: true}, sink: {dataset: z/t}}
    - {name: sum, source: {dataset: z/t}, steps: [publish: z/copy, sql: 'SELECT 1 AS one, n FROM input', aggregate: {name: all, by: [one], select: sum(n) AS n}], sink: {dataset: z/sum}}"));
    desk.ingest("id,n\n1,1\n2,20\n3,300\n").ok();
    desk.ingest("id,n\n1,2\n3,300\n4,4000\n").ok();
    assert_eq!(
        [desk.cells("SELECT id FROM z.copy ORDER BY id"), desk.cells("SELECT n FROM z.sum")],
        ["1, 3, 4", "4302"]
    );
}
