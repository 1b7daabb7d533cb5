//! Topics that are made anew, deleted or cut while a pipeline depends on them.

use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use serde_json::json;
use tailrace_e2e::{equal, eventually};

use super::{Deployment, admin, create, final_rows, produce, rows, servers};

const COUNT: &str = "  partitions: 1\n  stages: [{name: s, source: {kafka: {topic: $-in}, schema: n INT}, \
    steps: [aggregate: {name: all, select: count(*) AS n}], sink: {kafka: {topic: $-out}}}]";

fn numbers(range: std::ops::Range<i64>) -> String {
    range.map(|n| format!("{{\"n\": {n}}}\n")).collect()
}

fn delete(topic: &str) {
    admin().delete(&[topic.into()]).unwrap();
    eventually("the topic to go", || equal(admin().topics().unwrap().contains(topic), false));
}

fn changelog(deployment: &Deployment) -> String {
    let is_it = |topic: &String| topic.starts_with(&deployment.internal("")) && topic.ends_with("changelog");
    admin().topics().unwrap().into_iter().find(is_it).unwrap()
}

fn entries(topic: &str) -> Vec<Vec<u8>> {
    let mut entries = Vec::new();
    admin().read(topic, 0, i64::MAX, |(_, payload)| entries.extend(payload)).unwrap();
    entries
}

fn write(topic: &str, entries: &[Vec<u8>]) {
    let producer: BaseProducer = rdkafka::ClientConfig::new().set("bootstrap.servers", servers()).create().unwrap();
    entries.iter().for_each(|entry| producer.send(BaseRecord::<(), _>::to(topic).payload(entry)).unwrap());
    producer.flush(std::time::Duration::from_secs(60)).unwrap();
}

#[track_caller]
fn expect_count(name: &str, count: i64) {
    eventually("the count", || equal(final_rows(&format!("{name}-out")), vec![json!({"n": count})]));
}

#[test]
fn a_topic_that_is_made_anew_is_read_from_its_start() {
    let deployment = Deployment::new("anew", COUNT);
    create("anew-in", 1);
    produce("anew-in", "", &numbers(0..100));
    let mut process = Some(deployment.start());
    expect_count("anew", 100);
    for (stops, total) in [(false, 250), (true, 550)] {
        process.take_if(|_| stops).into_iter().for_each(|process| process.stop());
        delete("anew-in");
        create("anew-in", 1);
        produce("anew-in", "", &numbers(0..if stops { 300 } else { 150 }));
        process.get_or_insert_with(|| deployment.start());
        expect_count("anew", total);
    }
    assert_eq!(deployment.dead_letters().iter().map(|letter| &letter["cause"]).collect::<Vec<_>>(), ["lost", "lost"]);
}

#[test]
fn windows_close_again_when_the_new_topic_has_fewer_partitions() {
    let spec = COUNT
        .replace("n INT}", "n INT, time: {column: n, unit: s, idleAfter: 1h}}")
        .replace("all, ", "all, window: {tumble: 1s}, ");
    let deployment = Deployment::new("fewer", &spec);
    for (partitions, seconds, windows) in [(3, 0..11, 10), (2, 20..31, 21)] {
        create("fewer-in", partitions);
        (0..partitions)
            .for_each(|partition| produce("fewer-in", &format!("-p {partition}"), &numbers(seconds.clone())));
        let process = deployment.start();
        eventually("the windows", || equal(rows("fewer-out").len(), windows));
        process.stop();
        delete("fewer-in");
    }
}

#[test]
fn a_changelog_that_is_gone_or_has_lost_its_end_stops_the_stage() {
    let deployment = Deployment::new("gone", COUNT);
    create("gone-in", 1);
    produce("gone-in", "", &numbers(0..200));
    let process = deployment.start();
    expect_count("gone", 200);
    process.stop();
    let topic = changelog(&deployment);
    let entries = entries(&topic);
    delete(&topic);
    assert_eq!(deployment.start().status(), Some(1));
    deployment.expect_in_log("is empty, so it was deleted; compute it again with spec.replay");

    write(&topic, &entries[..2]);
    assert_eq!(deployment.start().status(), Some(1));
    deployment.expect_in_log("has lost its end");

    deployment.edit(&format!("  replay: {{generation: 1}}\n  allowRepeats: true\n{COUNT}"));
    produce("gone-in", "", &numbers(0..1));
    let _process = deployment.start();
    expect_count("gone", 201);
}

/// After a broker's crash, records that were trimmed may be back, from anywhere on.
#[test]
fn a_restore_passes_over_what_lies_before_the_first_whole_snapshot() {
    let deployment = Deployment::new("untrimmed", COUNT);
    create("untrimmed-in", 1);
    for round in 1..=2 {
        produce("untrimmed-in", "", &numbers(0..200));
        let process = deployment.start();
        expect_count("untrimmed", 200 * round);
        process.stop();
        let topic = changelog(&deployment);
        let entries = entries(&topic);
        delete(&topic);
        create(&topic, 1);
        write(&topic, &[&[b"the end of an entry".to_vec()], &entries[entries.len() - 1..], &entries[..]].concat());
    }
}

#[test]
fn a_worker_that_joins_makes_no_other_restore() {
    let mut deployment = Deployment::new("joining", &COUNT.replace("partitions: 1", "partitions: 4"));
    deployment.variables.push(("RUST_LOG", "warn,tailrace_runtime::member=debug".into()));
    create("joining-in", 4);
    let mut processes = Vec::new();
    for round in 1..=60 {
        processes.extend((round % 20 == 1).then(|| deployment.start()));
        produce("joining-in", &format!("-p {}", round % 4), &numbers(0..100));
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    expect_count("joining", 6000);
    let log = deployment.desk.read("log");
    assert!(log.contains("restored") && !log.contains("trying again"), "{log}");
}

/// The second snapshot is the first whole one that the new state sees.
#[test]
fn after_a_loss_of_state_the_first_whole_snapshot_deletes_what_is_gone() {
    let spec = "  stages: [{name: s, source: {file: {path: in.csv}, format: csv, schema: 'id INT NOT NULL', key: [id], \
        snapshot: true}, sink: {dataset: z/t}}]";
    let deployment = Deployment::with_lake("forgotten", spec);
    deployment.desk.write("in.csv", "id\n1\n2\n3\n");
    let process = deployment.start();
    deployment.expect_cells("SELECT id FROM z.t ORDER BY id", "1, 2, 3");
    process.stop();

    deployment.edit(&spec.replace("name: s", "name: renamed"));
    deployment.desk.write("in.csv", "id\n1\nx\n4\n");
    let _process = deployment.start();
    deployment.expect_cells("SELECT id FROM z.t ORDER BY id", "1, 2, 3, 4");
    deployment.desk.write("in.csv", "id\n1\n3\n");
    deployment.expect_cells("SELECT id FROM z.t ORDER BY id", "1, 3");
}
