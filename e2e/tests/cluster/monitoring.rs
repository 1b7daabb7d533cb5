//! A real Prometheus finds the pods, and the chart's dashboards and alerts work on what it scrapes.

use std::collections::BTreeSet;

use serde_json::Value;
use tailrace_e2e::pandemic::{expected, files_in, reports};
use tailrace_e2e::{Chart, Namespace, Node, Prometheus, Uploader, equal, eventually, json, name, repository, run};

use crate::pandemic::deploy;
use crate::pipeline;

/// Fills the topic that the sample `sales` reads.
const TILL: &str =
    "  stages: [{name: take, source: {upload: {}, format: text}, sink: {kafka: {topic: sales, format: text}}}]";

/// Those of the dashboards as the chart has installed them, for the pipeline `sales`.
fn queries(namespace: &str) -> Vec<String> {
    let stored = json(&Chart::kubectl("get configmaps --selector grafana_dashboard=1 -o json"));
    let files = stored["items"].as_array().unwrap().iter().flat_map(|map| map["data"].as_object().unwrap().values());
    let dashboards: Vec<Value> = files.map(|text| json(text.as_str().unwrap())).collect();
    assert_eq!(dashboards.len(), files_in(repository("charts/tailrace/dashboards").as_ref()).len());
    let list = |value: &Value| value.as_array().cloned().unwrap();
    let targets = dashboards.iter().flat_map(|board| list(&board["panels"])).flat_map(|panel| list(&panel["targets"]));
    let choices = dashboards.iter().flat_map(|board| list(&board["templating"]["list"])).filter_map(|variable| {
        let (series, label) =
            variable["query"].as_str()?.strip_prefix("label_values(")?.strip_suffix(')')?.rsplit_once(", ")?;
        Some(format!("count by ({label}) ({series}) unless vector(1)"))
    });
    let values = [
        ("$namespace", namespace),
        ("$pipeline", "sales"),
        ("$stage", ".+"),
        ("$zone", ".+"),
        ("$__rate_interval", "1m"),
        ("$__range", "1h"),
    ];
    let all = targets.map(|target| target["expr"].as_str().unwrap().to_owned()).chain(choices);
    all.map(|query| values.iter().fold(query, |query, (name, value)| query.replace(name, value))).collect()
}

fn counters_equal_what_is_committed(namespace: &Namespace, prometheus: &Prometheus) {
    let total = |metric: &str, labels: &str| {
        format!("sum(max_over_time(tailrace_{metric}{{namespace='{}', {labels}}}[1h]))", namespace.0)
    };
    // A rate shows nothing of what has happened before the first scrape.
    prometheus.expect(&total("archive_commit_seconds_count", "zone='harmonized', dataset='reports'"), 0);
    let reports = &reports()[..3];
    let mut uploader = Uploader::new(namespace, "pandemic-reports");
    reports.iter().for_each(|report| drop(uploader.file(report)));
    let files = expected(reports)["files"].take();
    let [rows, rejected] = ["rows", "rejected"]
        .map(|name| files.as_object().unwrap().values().map(|file| file[name].as_i64().unwrap()).sum::<i64>());
    for stage in ["reports", "raw", "harmonized"] {
        prometheus.expect(&total("records_in_total", &format!("stage='{stage}'")), rows);
    }
    prometheus.expect(&total("records_out_total", "stage='harmonized'"), rows - rejected);
    prometheus.expect(&total("dead_letters_total", "stage='harmonized'"), rejected);
    prometheus.expect(&total("operator_runs_total", "stage='reports', state='Succeeded'"), 3);
    for metric in ["dataset_rows", "archived_rows_total"] {
        prometheus.expect(&total(metric, "zone='harmonized', dataset='reports'"), rows - rejected);
    }
    assert_eq!(namespace.rows("harmonized/reports").len() as i64, rows - rejected);
}

fn types_and_labels_are_as_promised(scrape: &str) {
    let (promised, mut family) = (std::fs::read_to_string(repository("cli/tests/promised/metrics.txt")).unwrap(), "");
    for line in scrape.lines() {
        family = line.strip_prefix("# TYPE ").unwrap_or(family);
        if line.starts_with("tailrace_") {
            let before_values = line.split("=\"").collect::<Vec<_>>().split_last().unwrap().1.to_vec();
            let names = before_values.iter().filter_map(|text| text.rsplit(['{', ',']).next());
            let labels: BTreeSet<&str> = names.filter(|name| *name != "le").collect();
            let shape = labels.into_iter().fold(family.to_owned(), |shape, label| shape + " " + label);
            assert!(promised.lines().any(|line| line == shape), "metrics.txt lacks: {shape}");
        }
    }
}

fn kill_again_and_again(namespace: &Namespace) {
    for restarts in 1..=3 {
        let running = || namespace.get("pods --selector tailrace.dev/pipeline=till")["items"][0].take();
        let pod = eventually("the driver", || {
            Some(running())
                .filter(|pod| pod["metadata"]["deletionTimestamp"].is_null() && Node::process(pod).is_some())
                .ok_or_else(String::new)
        });
        Node::signal("KILL", &pod);
        eventually("its restart", || equal(&namespace.stage("till", "take")["restarts"], &restarts.into()));
        namespace.wait_for("till", "Running");
    }
}

#[test]
#[ignore = "make test-long runs it"]
fn prometheus_sees_what_goes_on() {
    let image = std::env::var("TAILRACE_PROMETHEUS_IMAGE").unwrap();
    let (prometheus, namespace) = (Prometheus::start(&image), deploy("watched"));
    prometheus.promtool("test rules /files/alerts.test.yaml", "").unwrap();
    counters_equal_what_is_committed(&namespace, &prometheus);

    namespace.apply(&pipeline("till", TILL));
    namespace.kubectl(&format!("apply -f {}", repository("config/samples/sales")));
    namespace.wait_for("sales", "Running");
    let (here, sales) = (
        format!("namespace='{}'", namespace.0),
        std::fs::read_to_string(repository("config/samples/sales/data/sales.csv")).unwrap(),
    );
    let of_totals = |metric: &str| format!("max(tailrace_{metric}{{{here}, pipeline='sales', stage='totals'}})");
    prometheus.expect(&of_totals("records_in_total"), 0);
    Uploader::new(&namespace, "till-take").post("a", &sales, "a");
    let lines: Vec<&str> = sales.lines().filter(|line| !line.is_empty()).collect();
    prometheus.expect(&of_totals("in_bytes_total"), lines.iter().map(|line| line.len() as i64).sum());

    let pods = namespace.get("pods --field-selector status.phase=Running")["items"].take();
    for pod in pods.as_array().unwrap().iter().chain([&Chart::leader()]) {
        let place = pod["metadata"]["namespace"].as_str().unwrap();
        // One may have gone to sleep meanwhile.
        let path = format!("/api/v1/namespaces/{place}/pods/{}:9090/proxy/metrics", name(pod));
        if let Ok(text) = namespace.attempt(&["get", "--raw", &path], "") {
            prometheus.promtool("check metrics", &text).unwrap();
            types_and_labels_are_as_promised(&text);
        }
    }

    let alert = format!(
        "ALERTS{{{here}, alertname='TailraceStageRestarting', alertstate='firing', pipeline='till', stage='take'}}"
    );
    prometheus.expect(&format!("absent({alert})"), 1);
    kill_again_and_again(&namespace);
    prometheus.expect(&alert, 1);

    namespace.kubectl(r#"patch pipeline/sales --type=merge -p {"spec":{"suspend":true}}"#);
    eventually("its pods to go", || equal(namespace.names("pods --selector tailrace.dev/pipeline=sales").len(), 0));
    Uploader::new(&namespace, "till-take").post("b", &sales, "b");
    prometheus.expect(&format!("{} >= bool {}", of_totals("lag_records"), lines.len() * 9 / 10), 1);
    prometheus.expect(&format!("{} > bool 2", of_totals("lag_seconds")), 1);

    queries(&namespace.0).iter().for_each(|query| prometheus.expect_graph(query));
}

#[test]
fn each_alert_links_to_a_section_of_the_runbook() {
    let args = [
        "template",
        &repository("charts/tailrace"),
        "--api-versions=monitoring.coreos.com/v1",
        "--set=monitoring.runbookUrl=https://wiki.example/runbook",
    ];
    let (manifests, runbook) = (run("helm", &args), std::fs::read_to_string(repository("docs/runbook.md")).unwrap());
    assert!(manifests.contains("kind: PodMonitor") && !run("helm", &args[..2]).contains("monitoring.coreos.com"));
    let sections: Vec<_> = runbook.lines().filter_map(|line| line.strip_prefix("### ")).collect();
    let after = |start: &str| {
        manifests.lines().filter_map(|line| Some(line.split_once(start)?.1.to_owned())).collect::<Vec<_>>()
    };
    assert_eq!(after("- alert: "), sections);
    assert_eq!(
        after("https://wiki.example/runbook#"),
        sections.iter().map(|name| name.to_lowercase()).collect::<Vec<_>>()
    );
}
