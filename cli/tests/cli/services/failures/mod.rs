//! Two workers on three brokers, through one failure after another. `make brokers` runs it, and `ONLY` there names
//! the failures to try.

mod brokers;
mod coordinators;
mod tails;
mod traffic;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::sleep;
use std::time::{Duration, Instant, SystemTime};

use brokers::{ALL, Brokers, known_to};
use tailrace_e2e::{equal, eventually};
use traffic::{KEYS, LIST, PARTITIONS, Watch};

use super::proxy::Line;
use super::{Deployment, Process, create, final_rows, rows};

/// Each number is in one list, so a row that is lost or doubled shows, whether in the output or in the state. The pad
/// makes changelogs grow, so that they are trimmed during the failures.
const SPEC: &str = "
  stages:
    - name: lists
      source: {kafka: {topic: numbers}, schema: 'n BIGINT, k BIGINT, t TIMESTAMP, pad VARCHAR', time: {column: t}}
      steps:
        - publish: z/numbers
        - aggregate: {name: fours, by: [k], window: {count: 4}, select: 'array_agg(n) AS ns, sum(n) AS total, length(min(pad)) AS pad'}
      sink: {kafka: {topic: lists}}
    - name: sums
      source: {stage: lists}
      steps: [aggregate: {name: all, by: [k], select: sum(total) AS total}]
      sink: {kafka: {topic: sums}}
    - name: seconds
      source: {dataset: z/numbers}
      steps:
        - aggregate: {name: each, window: {tumble: 1s}, select: 'count(*) AS n, min(n) AS first'}
      sink: {kafka: {topic: seconds}}";

/// How much longer than Kafka itself the output may stand still, in seconds.
const GRACE: f64 = 10.0;

struct Trial {
    workers: [Option<Process>; 2],
    deployment: Deployment,
    brokers: Brokers,
}

fn pause(seconds: u64) {
    sleep(Duration::from_secs(seconds));
}

impl Trial {
    fn restart(&mut self, worker: usize) {
        self.workers[worker] = None;
        self.workers[worker] = Some(self.deployment.start());
    }

    fn bounce(&mut self, nodes: &[i32], signal: &str, worker: Option<usize>) {
        nodes.iter().for_each(|node| self.brokers.end(*node, signal));
        worker.into_iter().for_each(|worker| self.restart(worker));
        pause(12);
        nodes.iter().for_each(|node| self.brokers.start(*node));
    }

    /// Workers start again and again while a leader that has lost its controller goes on answering.
    fn cut_off(&mut self, topic: &str) {
        let stale = self.brokers.leader(topic, 0);
        self.brokers.set_line(stale, Line::Down);
        eventually("the others to go on without it", || equal(known_to(stale % 3 + 1)?, 2));
        for worker in [0, 1, 0, 1] {
            self.restart(worker);
            pause(8);
        }
        assert_eq!(eventually("its answer", || known_to(stale)), 3, "it has heard the news");
        self.brokers.set_line(stale, Line::Open);
    }

    fn suffer(&mut self, failure: &str) {
        let positions = self.brokers.leader("lists.positions", 0);
        match failure {
            "worker-killed" => self.restart(0),
            "leader-killed" => self.bounce(&[positions], "KILL", None),
            "coordinator-and-worker-killed" => {
                self.bounce(&[self.brokers.leader("__consumer_offsets", 0)], "KILL", Some(1))
            }
            "broker-stopped" => self.bounce(&[self.brokers.leader("__transaction_state", 1)], "TERM", None),
            "leader-frozen" => {
                self.brokers.nodes[&positions].signal("STOP");
                pause(15);
                self.restart(0);
                pause(1);
                self.brokers.nodes[&positions].signal("CONT");
            }
            "worker-frozen" => {
                self.workers[1].as_ref().unwrap().signal("STOP");
                pause(25);
                self.workers[1].as_ref().unwrap().signal("CONT");
            }
            "two-brokers-killed" => self.bounce(&[1, 2], "KILL", None),
            "all-killed" => self.bounce(&ALL, "KILL", Some(1)),
            "stale-positions" => self.cut_off("lists.positions"),
            "stale-changelog" => self.cut_off("changelog"),
            other => panic!("there is no failure {other}"),
        }
        self.brokers.await_whole();
    }

    fn check(&self, seconds: &[u64]) {
        let count = seconds.len();
        eventually("each number in one list", || {
            let lists = rows("lists");
            let mut numbers: Vec<u64> =
                lists.iter().flat_map(|row| row["ns"].as_array().unwrap()).map(|n| n.as_u64().unwrap()).collect();
            numbers.sort_unstable();
            equal((lists.len() * LIST, numbers.iter().copied().eq(0..count as u64)), (count, true))
        });
        let sums: BTreeMap<u64, u64> =
            (0..KEYS).map(|key| (key as u64, (key..count).step_by(KEYS).sum::<usize>() as u64)).collect();
        eventually("the sums", || {
            let found =
                final_rows("sums").into_iter().map(|row| (row["k"].as_u64().unwrap(), row["total"].as_u64().unwrap()));
            equal(&found.collect::<BTreeMap<_, _>>(), &sums)
        });
        let (closed, mut first) = (&seconds[..count - KEYS * LIST], 0);
        let windows: Vec<(u64, u64)> = closed
            .chunk_by(|a, b| a == b)
            .map(|rows| (first, (first += rows.len() as u64, rows.len() as u64).1))
            .collect();
        eventually("each second's window", || {
            let found =
                rows("seconds").into_iter().map(|row| (row["first"].as_u64().unwrap(), row["n"].as_u64().unwrap()));
            let mut found: Vec<_> = found.filter(|(first, _)| *first < closed.len() as u64).collect();
            found.sort_unstable();
            equal((&found, self.deployment.reasons()), (&windows, Vec::new()))
        });
        self.deployment.expect_cells(
            "SELECT count(*) = count(DISTINCT n) AND count(*) = max(n) + 1 AS whole FROM z.numbers",
            "true",
        );
        self.deployment.expect_cells("SELECT count(*) FROM z.numbers", &count.to_string());
    }
}

#[test]
#[ignore = "it takes a quarter of an hour and brokers of its own: make test-long"]
fn nothing_is_lost_or_repeated_and_the_output_comes_back() {
    let usual = "worker-killed leader-killed coordinator-and-worker-killed leader-frozen worker-frozen two-brokers-killed all-killed \
                 stale-positions stale-changelog"
        .to_owned()
        + &" broker-stopped".repeat(10);
    let failures = std::env::var("ONLY").ok().filter(|only| !only.is_empty()).unwrap_or(usual);
    let mut trial =
        Trial { brokers: Brokers::new(), deployment: Deployment::with_lake("failures", SPEC), workers: [None, None] };
    trial.deployment.desk.write("zones.yaml", crate::zone("z", "{tier: Harmonized}"));
    ["numbers", "lists", "sums", "seconds"].into_iter().for_each(|topic| create(topic, PARTITIONS as i32));
    let (stop, input, output) = (Arc::new(AtomicBool::new(false)), Watch::new("numbers"), Watch::new("lists"));
    let (feeder, mut gaps) = (traffic::feed("numbers", stop.clone()), Vec::new());
    for worker in 0..2 {
        trial.restart(worker);
        let since = Instant::now() + Duration::from_secs(5);
        eventually("the output", || equal(output.flows(since), true));
    }
    for failure in failures.split_whitespace() {
        let (began, by_the_clock) = (Instant::now(), SystemTime::now());
        trial.suffer(failure);
        let healed = Instant::now();
        eventually(&format!("the output after {failure}"), || equal(output.flows(healed) && input.flows(healed), true));
        gaps.push((failure, by_the_clock..SystemTime::now(), output.gap(began), input.gap(began)));
    }
    stop.store(true, Relaxed);
    trial.check(&feeder.join().unwrap());
    trial.workers = [None, None];
    let (finishing, mut slow) = (coordinators::finishing_times(), Vec::new());
    for (failure, span, ours, inputs) in gaps {
        let times = finishing.iter().filter(|time| span.contains(&time.start));
        let longest = times.filter_map(|time| time.end.duration_since(time.start).ok()).max().unwrap().as_secs_f64();
        println!(
            "{failure}: the output stood still for {ours:.1} s, the input for {inputs:.1} s, a coordinator for {longest:.1} s"
        );
        slow.extend((ours > inputs.max(longest) + GRACE).then_some(failure));
    }
    assert!(slow.is_empty(), "the output came back late after {slow:?}");
}
