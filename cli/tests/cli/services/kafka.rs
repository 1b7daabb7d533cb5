//! Topics as sources and sinks: where a stage starts, what it writes, and what it does about records that are gone.

use std::time::Duration;

use futures::executor::block_on;
use rdkafka::ClientConfig;
use rdkafka::admin::{AdminClient, AdminOptions, NewPartitions, NewTopic, TopicReplication};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use serde_json::{Value, json};
use tailrace_e2e::{equal, eventually, run};
use tailrace_kafka::{Sampler, Settings};
use tailrace_log::{KafkaLog, Log};

use super::chaos::{disturb, part};
use super::proxy::{Line, Proxy};
use super::{Deployment, admin, create, expect_rows, messages, produce, rows, servers};

fn copy(start: &str) -> String {
    format!(
        "  stages: [{{name: copy, source: {{kafka: {{topic: $-in, startFrom: '{start}'}}, schema: n INT}}, sink: {{kafka: {{topic: $-out}}}}}}]"
    )
}

fn numbers(range: impl IntoIterator<Item = i32>) -> Vec<Value> {
    range.into_iter().map(|n| json!({"n": n})).collect()
}

fn send(topic: &str, more: &str, range: impl IntoIterator<Item = i32>) {
    produce(topic, more, &numbers(range).iter().map(|row| format!("{row}\n")).collect::<String>());
}

#[test]
fn numbered_records_reach_a_topic_a_file_and_a_database_exactly_once() {
    let stages = "  stages:
    - name: copy
      source: {kafka: {topic: $-in}, schema: n INT}
      steps: [expect: n % 100 <> 0]
      sink: {kafka: {topic: $-out}}
    - {name: file, source: {stage: copy}, sink: {file: {path: out.json}}}
    - {name: table, source: {stage: copy}, sink: {postgres: {url: '${DATABASE_URL}', table: numbered}}}";
    let (deployment, lines) =
        (Deployment::new("numbered", stages), numbers(0..40_000).iter().map(Value::to_string).collect::<Vec<_>>());
    create("numbered-in", 4);
    let feed = |number| produce("numbered-in", "-X sticky.partitioning.linger.ms=0", &part(&lines, number));
    let running = disturb(&deployment, 5, feed, || !rows("numbered-out").is_empty());
    let good = numbers((0..40_000).filter(|n| n % 100 != 0));
    let all_arrived = || {
        expect_rows(|| rows("numbered-out"), &good);
        expect_rows(
            || {
                deployment
                    .desk
                    .read("out.json")
                    .lines()
                    .map(|line| serde_json::from_str(line).unwrap_or_default())
                    .collect()
            },
            &good,
        );
        expect_rows(|| super::table("numbered"), &good);
        expect_rows(
            || {
                deployment
                    .dead_letters()
                    .iter()
                    .map(|letter| tailrace_e2e::json(letter["record"].as_str().unwrap()))
                    .collect()
            },
            &numbers((0..40_000).step_by(100)),
        );
    };
    all_arrived();
    // Nothing more comes once every process has committed its last.
    running.into_iter().for_each(super::Process::stop);
    all_arrived();
}

#[test]
fn start_from_counts_once_and_the_position_outlives_the_group() {
    let deployment = Deployment::new("latest", &copy("latest"));
    create("latest-in", 2);
    send("latest-in", "-p 0", 1..3);
    let first = deployment.start();
    eventually("its position", || equal(messages(&deployment.internal("copy.positions")).len() >= 3, true));
    first.stop();

    // The group's offsets expire while the stage sleeps, and records arrive meanwhile.
    let group = deployment.internal("copy");
    eventually("the group's deletion", || {
        equal(block_on(raw_admin().delete_groups(&[&group], &AdminOptions::new())).unwrap(), vec![Ok(group.clone())])
    });
    send("latest-in", "-p 0", [3]);
    send("latest-in", "-p 1", [4]);
    let _second = deployment.start();
    expect_rows(|| rows("latest-out"), &numbers(3..5));
}

#[test]
fn a_stage_starts_at_a_time_and_passes_over_aborted_records() {
    let deployment = Deployment::new("timed", &copy("2024-01-01T00:00:00Z"));
    create("timed-in", 1);
    let producer: BaseProducer =
        ClientConfig::new().set("bootstrap.servers", servers()).set("transactional.id", "timed").create().unwrap();
    let patience = Duration::from_secs(60);
    producer.init_transactions(patience).unwrap();
    for (n, time, commit) in [
        (1, 1_704_067_199_999, true),
        (2, 1_704_067_200_000, true),
        (3, 1_704_067_200_001, false),
        (4, 0, true),
        (5, 0, false),
    ] {
        producer.begin_transaction().unwrap();
        // The last two are of today, or the broker's retention would take them all.
        let record = BaseRecord::<(), _> { timestamp: (n < 4).then_some(time), ..BaseRecord::to("timed-in") };
        producer.send(record.payload(&format!("{{\"n\": {n}}}"))).unwrap();
        producer.flush(patience).unwrap();
        if commit { producer.commit_transaction(patience) } else { producer.abort_transaction(patience) }.unwrap();
    }
    let _running = deployment.start();
    expect_rows(|| rows("timed-out"), &numbers([2, 4]));
    let (mut sampler, group) = (Sampler::new(&Settings::plain(&servers())).unwrap(), deployment.internal("copy"));
    // Five records, each with the marker of its transaction.
    eventually("markers and aborted records to leave no lag", || {
        let commits = sampler.commits(&[&group]).remove(&group).unwrap_or_default();
        equal(commits.get(&("timed-in".into(), 0)).map(|commit| commit.offset), Some(10))
    });
}

#[test]
fn records_that_left_the_retention_unread_are_reported() {
    let deployment = Deployment::new("gap", &copy("earliest"));
    create("gap-in", 1);
    send("gap-in", "", 0..2);
    let first = deployment.start();
    expect_rows(|| rows("gap-out"), &numbers(0..2));
    first.stop();
    send("gap-in", "", 2..6);
    admin().trim("gap-in", 0, 5).unwrap();
    let _second = deployment.start();
    expect_rows(|| rows("gap-out"), &numbers([0, 1, 5]));
    let letters = deployment.dead_letters();
    assert_eq!(
        (letters.len(), &letters[0]["reason"]),
        (1, &json!("the offsets from 2 to 4 were deleted before they were read"))
    );
}

#[test]
fn a_stage_waits_for_its_topic_and_keys_go_where_other_clients_put_them() {
    let stage = "  stages:
    - name: csv
      source: {kafka: {topic: $-in}, schema: 'id TEXT, note TEXT, _key TEXT'}
      sink: {kafka: {topic: $-out, key: [id], format: csv}}";
    let deployment = Deployment::new("keys", stage);
    let _running = deployment.start();
    deployment.expect_in_log("the topic keys-in does not exist");
    create("keys-in", 1);
    create("keys-reference", 4);
    let ids = ["a", "b", "c", "d", "e", "ü"];
    produce("keys-in", "-K |", &ids.map(|id| format!("old|{}\n", json!({"id": id, "note": "x,\"y\""}))).concat());
    produce("keys-reference", "-K |", &ids.map(|id| format!("{id}|{id},\"x,\"\"y\"\"\",old\n")).concat());
    let placed =
        |topic| messages(topic).iter().map(|m| json!([m["key"], m["partition"], m["payload"]])).collect::<Vec<_>>();
    expect_rows(|| placed("keys-out"), &placed("keys-reference"));
}

#[test]
fn a_frozen_worker_commits_nothing_after_its_partitions_have_moved() {
    let deployment = Deployment::new("zombie", &copy("earliest"));
    create("zombie-in", 2);
    send("zombie-in", "", 0..10);
    let zombie = deployment.start();
    expect_rows(|| rows("zombie-out"), &numbers(0..10));
    send("zombie-in", "", 10..50_000);
    zombie.signal("STOP");
    let _successor = deployment.start();
    expect_rows(|| rows("zombie-out"), &numbers(0..50_000));
    zombie.signal("CONT");
    deployment.expect_in_log("trying again");
    send("zombie-in", "", [50_000]);
    zombie.stop();
    expect_rows(|| rows("zombie-out"), &numbers(0..50_001));
}

#[test]
fn a_topic_that_was_asked_for_too_early_is_found_once_it_exists() {
    create("early-other", 1);
    let early = admin();
    early.partitions("early-other").unwrap();
    early.partitions("early").unwrap_err();
    create("early", 1);
    produce("early", "", "a\nb\n");
    assert_eq!(early.bounds("early", 0).unwrap(), (0, 2));
}

#[test]
fn a_header_whose_name_is_no_text_is_passed_over() {
    let deployment = Deployment::new("header", &copy("earliest"));
    create("header-in", 1);
    run("bash", &["-c", r#"echo '{"n": 1}' | kcat -P -b "$0" -t header-in -H $'\xff=1'"#, &servers()]);
    let _running = deployment.start();
    expect_rows(|| rows("header-out"), &numbers([1]));
}

fn raw_admin() -> AdminClient<rdkafka::client::DefaultClientContext> {
    ClientConfig::new().set("bootstrap.servers", servers()).create().unwrap()
}

#[test]
fn rows_that_the_sinks_topic_would_refuse_are_dead_letters() {
    let stage = "  stages:
    - name: copy
      source: {kafka: {topic: $-in}, format: csv, schema: 'id INT, n INT'}
      steps: [sql: \"SELECT id, repeat(md5(id::TEXT), n) AS text FROM input\"]
      sink: {kafka: {topic: $-out, key: [id]}}";
    let deployment = Deployment::new("strict", stage);
    let topic = NewTopic::new("strict-out", 1, TopicReplication::Fixed(1));
    let topic = topic.set("cleanup.policy", "compact").set("max.message.bytes", "2000");
    block_on(raw_admin().create_topics([&topic], &AdminOptions::new())).unwrap();
    create("strict-in", 1);
    // Together these are far above the limit, also when they are compressed.
    produce("strict-in", "", &(",1\n0,100\n".to_owned() + &(1..500).map(|id| format!("{id},1\n")).collect::<String>()));
    let _running = deployment.start();
    let ids = || rows("strict-out").iter().map(|row| row["id"].clone()).collect();
    expect_rows(ids, &(1..500).map(Value::from).collect::<Vec<_>>());
    let reasons = [
        "the topic is compacted, and the row has no key",
        "the row does not fit the topic's max.message.bytes of 2000",
    ];
    assert_eq!(deployment.reasons(), reasons);
}

#[test]
fn a_table_follows_the_partitions_that_its_topic_gains() {
    let spec = "  tables: [{name: known, key: [n], source: {kafka: {topic: $-known}, schema: n INT}}]
  stages:
    - name: find
      source: {kafka: {topic: $-in}, schema: n INT}
      steps: [sql: SELECT n FROM input JOIN known USING (n)]
      sink: {kafka: {topic: $-out, key: [n]}}";
    let deployment = Deployment::new("gains", spec);
    for topic in ["gains-known", "gains-in"] {
        create(topic, 1);
        send(topic, "", [1]);
    }
    let _running = deployment.start();
    expect_rows(|| rows("gains-out"), &numbers([1]));
    block_on(raw_admin().create_partitions([&NewPartitions::new("gains-known", 2)], &AdminOptions::new())).unwrap();
    eventually("the partition", || equal(admin().partitions("gains-known").ok(), Some(2)));
    send("gains-known", "-p 1", [2]);
    let asked = || {
        send("gains-in", "", [2]);
        super::final_rows("gains-out")
    };
    expect_rows(asked, &numbers([1, 2]));
}

#[test]
fn a_broker_that_is_silent_at_the_start_is_waited_for() {
    let mut deployment = Deployment::new("belated", &copy("earliest"));
    let proxy = Proxy::new(servers().rsplit(':').next().unwrap().parse().unwrap());
    deployment.args = deployment.args.replace(&servers(), &format!("127.0.0.1:{}", proxy.port));
    create("belated-in", 1);
    send("belated-in", "", [1]);
    proxy.set(Line::Down);
    let _running = deployment.start();
    deployment.expect_in_log("does not answer; trying again");
    proxy.set(Line::Open);
    expect_rows(|| rows("belated-out"), &numbers([1]));
}

#[test]
fn a_member_that_never_saw_its_assignment_closes() {
    create("unpolled-in", 2);
    let (log, admin) = (KafkaLog::new(admin().into()), admin());
    for group in (0..8).map(|number| format!("unpolled-{number}")) {
        let member = log.join(&group, "a", "unpolled-in").unwrap();
        eventually("the member", || equal(admin.members(&group).unwrap_or_default().len(), 1));
        std::thread::sleep(Duration::from_millis(500));
        drop(member);
    }
    eventually("each consumer to have closed", || {
        let name = |thread: std::fs::DirEntry| std::fs::read_to_string(thread.path().join("comm")).unwrap_or_default();
        let names = std::fs::read_dir("/proc/self/task").unwrap().flatten().map(name);
        equal(names.filter(|name| name == "closing\n").count(), 0)
    });
}
