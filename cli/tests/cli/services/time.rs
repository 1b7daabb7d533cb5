//! Event time on a broker: through datasets, after silences, and with a clock that is wrong.

use std::time::{SystemTime, UNIX_EPOCH};

use tailrace_e2e::{equal, eventually};

use super::{Deployment, admin, create, produce, rows};

const WINDOWS: &str =
    "steps: [aggregate: {name: a, window: {tumble: 1s}, select: count(*) AS n}], sink: {kafka: {topic: $-out}}";
const START: i64 = 1_700_000_000;

fn send(topic: &str, partition: i32, seconds: impl IntoIterator<Item = i64>) {
    produce(
        topic,
        &format!("-p {partition}"),
        &seconds.into_iter().map(|t| format!("{{\"t\": {t}}}\n")).collect::<String>(),
    );
}

#[track_caller]
fn expect_counted(deployment: &Deployment, topic: &str, count: i64) {
    let counted = || rows(topic).iter().map(|row| row["n"].as_i64().unwrap()).sum::<i64>();
    eventually("the windows", || equal((counted(), deployment.reasons()), (count, Vec::new())));
}

/// Six partitions in order share four of the dataset, whose reader has or lacks a time of its own.
#[test]
fn rows_that_were_in_order_are_in_time_behind_a_dataset() {
    let time = ", time: {column: t}";
    for (name, writer, reader) in [("inherited", time, ""), ("lanes", "", time), ("both-timed", time, time)] {
        let spec = format!(
            "  partitions: 4\n  stages:
    - {{name: a, source: {{kafka: {{topic: $-in}}, schema: t TIMESTAMP{writer}}}, sink: {{dataset: z/rows}}}}
    - {{name: b, source: {{dataset: z/rows{reader}}}, {WINDOWS}}}"
        );
        let (deployment, input, output) =
            (Deployment::with_lake(name, &spec), format!("{name}-in"), format!("{name}-out"));
        create(&input, 6);
        (0..6).for_each(|partition| send(&input, partition, START..=START + 500));
        let process = deployment.start();
        expect_counted(&deployment, &output, 3000);
        deployment.expect_cells("SELECT count(*) FROM z.rows", "3006");
        process.stop();

        // A new reader finds the rows only in the table.
        let topic = format!("tailrace.{name}.z.rows");
        (0..4).for_each(|partition| {
            admin().trim(&topic, partition, admin().bounds(&topic, partition).unwrap().1).unwrap()
        });
        deployment.edit(&spec.replace("name: b", "name: c").replace("$-out", "$-again"));
        let _process = deployment.start();
        expect_counted(&deployment, &format!("{name}-again"), 3000);
    }
}

#[test]
fn a_writer_that_passes_no_row_still_moves_its_readers_time() {
    let spec = format!(
        "  stages:
    - name: a
      source: {{kafka: {{topic: $-in}}, schema: t BIGINT, time: {{column: t}}}}
      steps: [sql: SELECT * FROM input WHERE t < {}]
      sink: {{dataset: z/rows}}
    - {{name: b, source: {{dataset: z/rows}}, {WINDOWS}}}",
        START + 10
    );
    let deployment = Deployment::new("filtered", &spec);
    create("filtered-in", 1);
    send("filtered-in", 0, START..START + 20);
    let _process = deployment.start();
    expect_counted(&deployment, "filtered-out", 10);
    assert_eq!(rows("tailrace.filtered.z.rows").len(), 10);
}

#[test]
fn a_burst_after_a_silence_is_whole() {
    let source = "{kafka: {topic: $-in}, schema: t BIGINT, time: {column: t, idleAfter: 8s}}";
    let deployment = Deployment::new("burst", &format!("  stages: [{{name: a, source: {source}, {WINDOWS}}}]"));
    create("burst-in", 3);
    (0..3).for_each(|partition| send("burst-in", partition, START..=START + i64::from(partition) + 1));
    let _process = deployment.start();
    // Only once all are idle does the highest watermark count.
    expect_counted(&deployment, "burst-out", 8);
    std::thread::sleep(std::time::Duration::from_secs(1));
    for partition in 0..3 {
        send("burst-in", partition, START + 10..=START + 1010);
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
    expect_counted(&deployment, "burst-out", 9 + 3000);
}

#[test]
fn a_clock_that_is_fast_makes_no_row_late() {
    let source = "{kafka: {topic: $-in}, schema: t BIGINT, time: {column: t}}";
    let deployment = Deployment::new("fast", &format!("  stages: [{{name: a, source: {source}, {WINDOWS}}}]"));
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() as i64;
    create("fast-in", 1);
    send("fast-in", 0, (now - 20..=now - 10).chain([now + 3300]));
    let _process = deployment.start();
    expect_counted(&deployment, "fast-out", 10);
    send("fast-in", 0, now - 9..=now);
    expect_counted(&deployment, "fast-out", 20);
}
