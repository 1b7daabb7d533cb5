//! Each table holds each record once, whatever happens to its archivers.

use std::collections::BTreeMap;
use std::process::Stdio;
use std::time::Duration;

use serde_json::{Value, json};
use tailrace_api::ZoneSpec;
use tailrace_e2e::{equal, eventually, expect_rows, json_lines, pipeline, run};
use tailrace_engine::plan::{ArchivePlan, ZonePlan};
use tailrace_engine::settings::DatasetContent;

use super::chaos::{disturb, part};
use super::{Deployment, Process, admin, create, produce, servers};
use crate::lake::{assert_same, cross_check, snapshots};

/// Archivers as the pods run them. Two of the three have one name, so each takes the partitions from the other.
fn archivers_are_killed_and_frozen(name: &'static str, lake: Option<&str>) {
    let (deployment, mut random) = (Deployment::of(name, ""), fastrand::Rng::with_seed(7));
    let (desk, folder) = (&deployment.desk, deployment.desk.path("lake"));
    let lake = lake.unwrap_or(folder.to_str().unwrap());
    let tables = [("z/events", vec![]), ("z/latest", vec!["id".to_owned()])].map(|(dataset, key)| {
        let content = DatasetContent { schema: Some("id BIGINT, n BIGINT".into()), key, ..DatasetContent::default() };
        ArchivePlan::new(name, &dataset.parse().unwrap(), &content, Vec::new())
    });
    let spec: ZoneSpec = serde_json::from_value(json!({"tier": "Harmonized", "commitInterval": "20ms"})).unwrap();
    let plan = ZonePlan::new(name, "z", Some(&spec), tables.to_vec());
    desk.write("plan.json", json!(plan).to_string());
    admin().create(&plan.topics()).unwrap();
    tables.iter().for_each(|table| create(&table.topic, 3));
    let start = |member: usize| {
        let args = format!(
            "archiver --plan plan.json --kafka {} --member m{} --storage {lake}/z --tokens . --port 0 --metrics-port 0",
            servers(),
            member / 2
        );
        let log = std::fs::File::options().create(true).append(true).open(desk.path("log")).unwrap();
        Process(desk.command(&args).stdout(Stdio::null()).stderr(log).spawn().unwrap())
    };
    let stored = |table: &str| {
        json_lines(&desk.tailrace_with(&format!("query --lake {lake}"), &[&format!("SELECT * FROM z.{table}")]).stdout)
    };

    let (mut archivers, mut events, mut latest) = (vec![start(0), start(1), start(2)], Vec::new(), BTreeMap::new());
    for round in 0..30 {
        let (mut all, mut changes) = (String::new(), String::new());
        for _ in 0..300 {
            let (id, deleted) = (random.u16(..400), random.u8(..5) == 0);
            let row = json!({"id": id, "n": events.len()});
            all += &format!("{id}|{row}\n");
            changes += &if deleted { format!("{id}|\n") } else { format!("{id}|{row}\n") };
            if deleted {
                latest.remove(&id)
            } else {
                latest.insert(id, row.clone())
            };
            events.push(row);
        }
        produce(&tables[0].topic, &format!("-K | -X transactional.id={name}"), &all);
        produce(&tables[1].topic, "-K | -Z", &changes);
        // These pauses wait for nothing: they choose the moments.
        std::thread::sleep(Duration::from_millis(random.u64(0..400)));
        let victim = random.usize(..archivers.len());
        match round % 10 {
            // A frozen one loses its partitions, and wakes with rows that another has stored since.
            4 => {
                archivers[victim].signal("STOP");
                expect_rows(|| stored("events"), &events);
                archivers[victim].signal("CONT");
            }
            0 => expect_rows(|| stored("events"), &events),
            _ => {
                drop(archivers.remove(victim));
                archivers.insert(victim, start(victim));
            }
        }
    }
    let latest: Vec<Value> = latest.into_values().collect();
    drop(archivers.remove(0));
    expect_rows(|| stored("events"), &events);
    expect_rows(|| stored("latest"), &latest);
    drop(archivers);
    let read = cross_check(lake);
    assert_same(read["z/events"]["rows"].as_array().unwrap(), &events, "events");
    assert_same(read["z/latest"]["rows"].as_array().unwrap(), &latest, "latest");
    assert!(read["z/events"]["version"].as_i64() > Some(6), "too few commits to tell");
}

#[test]
fn archivers_of_a_folder_are_killed_and_frozen() {
    archivers_are_killed_and_frozen("folder", None);
}

#[test]
fn archivers_of_a_bucket_are_killed_and_frozen() {
    archivers_are_killed_and_frozen("bucket", Some("s3://lake/killed"));
}

#[test]
fn a_table_follows_a_pipeline_whose_processes_are_killed() {
    let deployment = Deployment::with_lake(
        "follow",
        "  stages:
    - name: s
      source: {kafka: {topic: $-in}, schema: n BIGINT}
      steps: [publish: z/events, sql: 'SELECT n % 50 AS id, n FROM input', aggregate: {name: sums, by: [id], select: sum(n) AS total}]
      sink: {dataset: z/sums}",
    );
    let events: Vec<Value> = (0..5000).map(|n| json!({"n": n})).collect();
    let lines: Vec<String> = events.iter().map(Value::to_string).collect();
    create("follow-in", 3);
    let feed = |number| produce("follow-in", "-X sticky.partitioning.linger.ms=0", &part(&lines, number));
    let running = disturb(&deployment, 5, feed, || !deployment.stored("SELECT * FROM z.sums").is_empty());
    let sums: Vec<Value> = (0..50).map(|id| json!({"id": id, "total": (id..5000).step_by(50).sum::<i64>()})).collect();
    expect_rows(|| deployment.stored("SELECT * FROM z.events"), &events);
    expect_rows(|| deployment.stored("SELECT * FROM z.sums"), &sums);
    drop(running);
    deployment.desk.cross_check();
}

#[test]
fn daily_reports_become_versions_while_the_process_is_killed() {
    let (deployment, reports) = (Deployment::with_lake("daily", snapshots::REPORTS), snapshots::reports());
    let (desk, mut random) = (&deployment.desk, fastrand::Rng::with_seed(2));
    std::fs::create_dir(desk.path("in")).unwrap();
    let versions = || deployment.stored("SELECT version FROM runs WHERE version IS NOT NULL").len();
    let mut running = deployment.start_with("--input s=in");
    for (done, report) in reports.iter().enumerate() {
        std::fs::copy(report, desk.path("in/.copy")).unwrap();
        std::fs::rename(desk.path("in/.copy"), desk.path("in").join(report.file_name().unwrap())).unwrap();
        // A file is read one or two seconds after it has come.
        std::thread::sleep(Duration::from_millis(random.u64(1000..2600)));
        drop(running);
        running = deployment.start_with("--input s=in");
        eventually("its version", || equal(versions(), done + 1));
    }
    running.stop();
    snapshots::check(desk, &reports);
}

#[test]
fn a_lake_in_a_bucket_is_where_its_url_says() {
    let (desk, stage) =
        (crate::Desk::new(), "{name: a, source: {file: {path: n.json}, schema: n INT}, sink: {dataset: z/t}}");
    desk.write("p.yaml", pipeline(&format!("  stages: [{stage}]")) + &crate::zone("z", "{tier: Harmonized}"));
    desk.write("n.json", r#"{"n": 7}"#).tailrace("run -f p.yaml --lake s3://lake/odd~ü").ok();
    let script = "import boto3; print(*(o['Key'] for o in boto3.client('s3').list_objects(Bucket='lake', Prefix='odd')['Contents']))";
    let keys = run("python3", &["-c", script]);
    assert!(keys.contains("odd~ü/z/t/_delta_log/"), "{keys}");
    assert_eq!(desk.tailrace_with("query --lake s3://lake/odd~ü", &["SELECT n FROM z.t"]).rows(), [json!({"n": 7})]);
}
