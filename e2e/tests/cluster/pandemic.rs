//! The main job: real reports flow exactly once, whatever happens to the pods.

use std::path::PathBuf;

use serde_json::Value;
use tailrace_e2e::pandemic::{expected, per_country, per_file, reports};
use tailrace_e2e::{Namespace, Uploader, equal, eventually, json_lines, repository, run, sorted};

pub fn deploy(name: &str) -> Namespace {
    let namespace = Namespace::new(name);
    namespace.kubectl(&format!("apply -f {}", repository("config/samples/pandemic")));
    namespace.kubectl("wait --for=condition=Ready pipelines,zones --all --timeout=3m");
    namespace
}

fn run_locally(reports: &[PathBuf], dataset: &str) -> Vec<Value> {
    let (sample, inputs) = (
        repository("config/samples/pandemic"),
        reports.iter().map(|report| format!("--input=reports={}", report.display())),
    );
    let inputs: Vec<String> = inputs.collect();
    let args = ["run", "-f", &sample, "--print", dataset].into_iter().chain(inputs.iter().map(String::as_str));
    json_lines(&run(&std::env::var("TAILRACE_BINARY").unwrap(), &args.collect::<Vec<_>>()))
}

fn check(namespace: &Namespace, reports: &[PathBuf]) {
    let expected = expected(reports);
    eventually("the totals in Delivery", || {
        equal(&per_country(&namespace.final_rows("delivery/countries")), &expected["countries"])
    });
    let harmonized = eventually("every row in Harmonized or in dead letters", || {
        let harmonized = namespace.rows("harmonized/reports");
        equal(&per_file(&harmonized, &namespace.dead_letters("pandemic")), &expected["files"]).map(|()| harmonized)
    });
    let raw = namespace.rows("raw/reports");
    let rows: i64 = expected["files"].as_object().unwrap().values().map(|file| file["rows"].as_i64().unwrap()).sum();
    assert_eq!(raw.len() as i64, rows);
    namespace.expect_cells("SELECT count(*) FROM raw.reports", &rows.to_string());
    eventually("the totals in Delivery's table", || {
        equal(
            &per_country(&json_lines(&namespace.tailrace("query", &["SELECT * FROM delivery.countries"])?)),
            &expected["countries"],
        )
    });
    assert!(sorted(&raw) == sorted(&run_locally(reports, "raw/reports")), "Raw differs from that of `tailrace run`");
    assert!(
        sorted(&harmonized) == sorted(&run_locally(reports, "harmonized/reports")),
        "Harmonized differs from that of `tailrace run`"
    );
}

#[test]
fn every_row_arrives_exactly_once() {
    let (namespace, reports) = (deploy("pandemic"), reports());
    let mut uploader = Uploader::new(&namespace, "pandemic-reports");
    for report in &reports {
        assert_eq!(uploader.file(report)["repeated"], false);
    }
    assert_eq!(uploader.file(&reports[0])["repeated"], true);
    uploader.token = "wrong".into();
    assert_eq!(uploader.post("01-01-2020.csv", "Country/Region,Last Update\nA,1/1/2020 0:00\n", "other").0, 401);
    check(&namespace, &reports);

    let catalog = &namespace.get("zone/harmonized")["status"]["datasets"];
    let entry = catalog.as_array().unwrap().iter().find(|entry| entry["name"] == "reports").unwrap();
    assert_eq!((&entry["writer"], &entry["readers"][0]), (&"pandemic".into(), &"pandemic".into()));
    assert!(entry["schema"].as_str().unwrap().starts_with("file VARCHAR, day DATE, country VARCHAR"));
}

#[test]
#[ignore = "make test-long runs it"]
fn every_row_arrives_exactly_once_while_pods_are_killed() {
    let (namespace, reports) = (deploy("killed"), reports());
    let mut uploader = Uploader::new(&namespace, "pandemic-reports");
    let mut victims = ["raw", "harmonized", "distilled", "reports", "delivery", "archiver"].into_iter().cycle();
    for report in &reports {
        uploader.file(report);
        // Right after an upload's commit, the stages behind it are in the middle of their transactions.
        namespace.kubectl(&format!(
            "delete pods --selector tailrace.dev/stage={} --grace-period=0 --force",
            victims.next().unwrap()
        ));
    }
    namespace.kubectl("delete pods --all --grace-period=0 --force");
    check(&namespace, &reports);
    namespace.wait_for("pandemic", "Running");
}
