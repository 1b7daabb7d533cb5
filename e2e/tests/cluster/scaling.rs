//! The number of workers follows the load, down to none, and no record is lost or repeated meanwhile.

use serde_json::json;
use tailrace_e2e::{Namespace, Uploader, equal, eventually};

use crate::{pipeline, zone};

#[test]
#[ignore = "make test-long runs it"]
fn a_tenfold_step_takes_at_most_two_moves_and_an_idle_stage_sleeps_until_the_next_record() {
    // Unoptimized workers fill 2 cores with their commits, and each further one then slows all. `bench-cluster` has the
    // story without these bounds.
    let bounds = [("commitInterval", json!("1s")), ("stages/1/scaling", json!({"max": 6}))];
    let story = tailrace_e2e::scaling::tell(1, 100, &bounds);
    assert!(matches!(story.moves.len(), 1 | 2) && story.moves[0].contains("from 1 to"), "{:?}", story.moves);
    assert!((3..=6).contains(&story.replicas), "{:?}", story.moves);
}

#[test]
#[ignore = "make test-long runs it"]
fn a_sleeping_stage_wakes_when_its_partitions_fall_idle() {
    let namespace = Namespace::new("deadline");
    let stages = "  stages:
    - {name: take, source: {upload: {}}, sink: {dataset: raw/times}}
    - name: count
      source: {dataset: raw/times, schema: t BIGINT, time: {column: t, unit: s, idleAfter: 40s}}
      steps: [aggregate: {name: c, window: {tumble: 10s}, select: count(*) AS n}, sql: SELECT n FROM input]
      sink: {dataset: out/counts}
      scaling: {catchUp: 5s}";
    namespace
        .apply(&[zone("raw", "{tier: Raw}"), zone("out", "{tier: Distilled}"), pipeline("times", stages)].concat());
    namespace.wait_for("times", "Running");
    // The other three partitions hold the first window open until they are idle.
    Uploader::new(&namespace, "times-take").post("a", "{\"t\": 1}\n{\"t\": 2}\n{\"t\": 11}\n", "a");
    eventually("the stage to wake", || {
        let moves = namespace.events("Scaled");
        Some(moves)
            .filter(|moves| !moves.iter().any(|note| note.ends_with("from 0 to 1 workers: work is due by the clock")))
            .map_or(Ok(()), |moves| Err(moves.join("; ")))
    });
    eventually("the window", || equal(namespace.rows("out/counts"), vec![json!({"n": 2})]));
}
