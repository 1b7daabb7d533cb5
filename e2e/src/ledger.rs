//! The checker: reads what a [`Flow`](crate::flow::Flow) has written with Kafka's own client, in a pod, and compares it
//! with the numbers that were sent. The node stamps each line of that pod's log, which gives the gaps.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde_json::{Value, json};

use crate::cluster::{Chart, Namespace, confined_pod};
use crate::{equal, eventually};

pub type Time = DateTime<Utc>;

/// Whether a message is a total, its partition and its offset, so that it counts once however often it is read.
type Place = (bool, u32, u64);
type Rows = BTreeMap<Place, (Time, Value)>;

pub struct Ledger(Arc<Mutex<Rows>>);

fn parse(line: &str) -> Option<(Place, (Time, Value))> {
    let (time, line) = line.split_once(" Partition:")?;
    let (partition, line) = line.split_once("\tOffset:")?;
    let (offset, row) = line.split_once('\t')?;
    let row: Value = serde_json::from_str(row).ok()?;
    Some(((row.get("count").is_some(), partition.parse().ok()?, offset.parse().ok()?), (time.parse().ok()?, row)))
}

/// Goes on through an outage of the API server, for as long as anyone holds the rows.
fn follow(namespace: &str, pod: &str, rows: &Weak<Mutex<Rows>>) {
    while rows.strong_count() > 0 {
        let mut command = Command::new("kubectl");
        command.args(["--namespace", namespace, "logs", pod, "--follow", "--timestamps"]);
        let Ok(mut logs) = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn() else { return };
        for line in logs.stdout.take().into_iter().flat_map(|out| BufReader::new(out).lines()).map_while(Result::ok) {
            if let Some(((place, row), rows)) = parse(&line).zip(rows.upgrade()) {
                rows.lock().expect("no holder panics").entry(place).or_insert(row);
            }
        }
        let _ = logs.wait();
        std::thread::sleep(Duration::from_millis(500));
    }
}

/// Starts a pod that logs the messages of some datasets. Its name is its `level` of isolation.
pub fn start_reader(namespace: &Namespace, level: &str, datasets: &str, options: &str) {
    let command = format!(
        "java -Xmx96m -XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Dlog4j2.level=OFF -cp /opt/kafka/libs/* \
         org.apache.kafka.tools.consumer.ConsoleConsumer --bootstrap-server tailrace-kafka.tailrace-system.svc:9092 \
         --include {} --from-beginning --isolation-level read_{level} --command-property enable.auto.commit=false {options}",
        namespace.dataset_topic(datasets)
    );
    let image = Chart::kubectl("get pod/tailrace-kafka-0 -o jsonpath={.spec.containers[0].image}");
    namespace.apply(&confined_pod(level, json!({"image": image, "command": command.split(' ').collect::<Vec<_>>()})));
}

impl Ledger {
    /// A reader that is not `committed` sees the output as it would be without transactions.
    pub fn new(namespace: &Namespace, committed: bool) -> Self {
        let level = if committed { "committed" } else { "uncommitted" };
        let options = "--formatter-property print.partition=true --formatter-property print.offset=true";
        start_reader(namespace, level, "out/(numbers|totals)", options);
        let ledger = Self(Arc::default());
        let (namespace, rows) = (namespace.0.clone(), Arc::downgrade(&ledger.0));
        std::thread::spawn(move || follow(&namespace, level, &rows));
        ledger
    }

    fn rows(&self) -> MutexGuard<'_, Rows> {
        self.0.lock().expect("no holder panics")
    }

    pub fn numbers(&self) -> Vec<i64> {
        self.rows().values().filter_map(|(_, row)| row["n"].as_i64()).collect()
    }

    /// When the last total could be read.
    pub fn last_total(&self) -> Option<Time> {
        self.times().into_values().flatten().max()
    }

    /// For each partition of the totals, when its rows could be read.
    fn times(&self) -> BTreeMap<u32, Vec<Time>> {
        let mut times: BTreeMap<u32, Vec<Time>> = BTreeMap::new();
        for ((_, partition, _), (time, _)) in self.rows().range((true, 0, 0)..) {
            times.entry(*partition).or_default().push(*time);
        }
        times
    }

    /// Waits until each partition of the totals has a row from this long after now.
    #[track_caller]
    pub fn wait_for_output(&self, after: Duration) {
        let since = Utc::now() + after;
        let live = || self.times().values().filter(|times| times.last() > Some(&since)).count();
        eventually("output in all partitions", || equal(live(), self.times().len().max(1)));
    }

    /// The longest time for which one partition of the totals was silent, of the silences that ended after `since`.
    pub fn longest_gap(&self, since: Time) -> Duration {
        let times = self.times();
        let gaps = times.values().flat_map(|times| times.windows(2)).filter(|pair| pair[1] > since);
        gaps.filter_map(|pair| (pair[1] - pair[0]).to_std().ok()).max().unwrap_or_default()
    }

    /// Each number below `sent` is there once, and each key's totals rise to the count and sum of its numbers.
    pub fn check(&self, sent: i64) -> Result<(), String> {
        let mut numbers = self.numbers();
        numbers.sort_unstable();
        if let Some(pair) = numbers.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(format!("{} is repeated", pair[0]));
        }
        if !numbers.iter().copied().eq(0..sent) {
            return Err(format!("{} of {sent} numbers are there", numbers.len()));
        }
        let (mut actual, mut expected) = (BTreeMap::new(), BTreeMap::<i64, (i64, i64)>::new());
        for (_, (_, row)) in self.rows().range((true, 0, 0)..) {
            let [key, count, sum] = ["key", "count", "sum"].map(|column| row[column].as_i64().unwrap_or(-1));
            if actual.insert(key, (count, sum)).is_some_and(|(before, _)| before >= count) {
                return Err(format!("the total {row} is repeated"));
            }
        }
        for number in 0..sent {
            let (count, sum) = expected.entry(number % KEYS).or_default();
            (*count, *sum) = (*count + 1, *sum + number);
        }
        let wrong = expected.iter().find(|(key, total)| actual.get(key) != Some(total));
        wrong.map_or(Ok(()), |(key, total)| Err(format!("key {key} has {:?}, not {total:?}", actual.get(key))))
    }
}

/// The number of keys that the worker's totals have.
pub const KEYS: i64 = 20_000;
