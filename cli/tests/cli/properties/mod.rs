//! Random inputs through each stateful step, against a plain computation over the whole input. `tailrace test` runs
//! every case again with other batch sizes and partition counts, and with a restore after each commit.
//!
//! `TAILRACE_SEEDS` runs more seeds than the usual two.

mod aggregate;
mod dedupe;
mod join;
mod over;

use std::collections::{BTreeMap, HashMap};

use fastrand::Rng;
use serde_json::{Value, json};

use crate::Desk;

const DELAY: i64 = 6;

#[derive(Clone, Debug, PartialEq)]
struct Row {
    id: i64,
    k: Option<&'static str>,
    /// In seconds.
    t: i64,
    v: Option<i64>,
    gone: bool,
    partition: u8,
}

/// One source's rows, and those of them that count.
struct Input {
    given: Vec<Row>,
    rows: Vec<Row>,
    keyed: bool,
}

fn draw(random: &mut Rng, id: i64, t: i64) -> Row {
    let key = random.usize(..4);
    let v = (random.u8(..6) > 0).then(|| random.i64(-9..30));
    Row { id, k: [Some("a"), Some("b"), Some("c"), None][key], t, v, gone: false, partition: key as u8 % 3 }
}

impl Input {
    /// Out of order, with repeats, gaps, nulls and late rows. A key's rows share a partition.
    fn append_only(random: &mut Rng) -> Self {
        let (mut given, mut now): (Vec<Row>, i64) = (Vec::new(), 990);
        for id in 0..36 {
            now += if random.u8(..10) == 0 { 25 } else { random.i64(0..3) };
            let behind = if random.u8(..10) == 0 { 20 } else { random.i64(0..=DELAY) };
            let repeat = given.last().filter(|_| random.u8(..8) == 0).cloned();
            given.push(repeat.unwrap_or_else(|| draw(random, id, now - behind)));
        }
        let mut highest: HashMap<u8, i64> = HashMap::new();
        let in_time = |row: &&Row| {
            let highest = highest.entry(row.partition).or_insert(row.t);
            *highest = row.t.max(*highest);
            row.t >= *highest - DELAY
        };
        Self { rows: given.iter().filter(in_time).cloned().collect(), given, keyed: false }
    }

    /// Corrections that move a row to another key and time, and deletions, each through any partition.
    fn keyed(random: &mut Rng) -> Self {
        let change = |_| {
            let (id, t) = (random.i64(..).rem_euclid(12), random.i64(1000..1030));
            Row { gone: random.u8(..5) == 0, partition: random.u8(..2), ..draw(random, id, t) }
        };
        let given: Vec<Row> = (0..36).map(change).collect();
        let last: BTreeMap<i64, &Row> = given.iter().map(|row| (row.id, row)).collect();
        Self { rows: last.into_values().filter(|row| !row.gone).cloned().collect(), given, keyed: true }
    }

    fn source(&self) -> Value {
        let schema = "id BIGINT, k TEXT, t BIGINT, v BIGINT, gone BOOLEAN";
        let mut source = json!({"kafka": {"topic": "t"}, "schema": schema, "time": {"column": "t", "unit": "s", "delay": format!("{DELAY}s")}});
        if self.keyed {
            (source["key"], source["deletedColumn"], source["time"]["delay"]) =
                (json!(["id"]), json!("gone"), json!("1h"));
        }
        source
    }

    fn given(&self) -> Value {
        let row = |row: &Row| json!({"id": row.id, "k": row.k, "t": row.t, "v": row.v, "gone": row.gone, "_partition": row.partition});
        self.given.iter().map(row).collect()
    }

    fn late(&self) -> usize {
        if self.keyed { 0 } else { self.given.len() - self.rows.len() }
    }

    /// Each key's rows, in the order of their arrival.
    fn by_key(&self) -> impl Iterator<Item = Vec<&Row>> {
        let mut keys: BTreeMap<_, Vec<&Row>> = BTreeMap::new();
        self.rows.iter().for_each(|row| keys.entry(row.k).or_default().push(row));
        keys.into_values()
    }
}

fn time(seconds: i64) -> String {
    format!("1970-01-01T{:02}:{:02}:{:02}Z", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

/// Runs the steps on the first input. A second one is the stage `other`.
fn check(seed: u64, inputs: &[&Input], steps: Value, expected: Vec<Value>) {
    let named = || ["main", "other"].into_iter().zip(inputs);
    let mut stages: Vec<Value> = named().map(|(name, input)| json!({"name": name, "source": input.source()})).collect();
    stages[0]["steps"] = steps;
    let manifest = json!({"apiVersion": "tailrace.dev/v1alpha1", "kind": "Pipeline", "metadata": {"name": "p"}, "spec": {"stages": stages}});
    let case = json!({
        "name": format!("seed {seed}"),
        "given": named().map(|(name, input)| (name, input.given())).collect::<Value>(),
        "expect": {"main": expected},
        "deadLetters": [{"cause": "late", "step": "source", "_count": inputs.iter().map(|input| input.late()).sum::<usize>()}],
    });
    let text = format!("{manifest}\n---\n{}\n", json!({"cases": [case]}));
    let ran = Desk::new().write("p.test.yaml", &text).tailrace("test p.test.yaml");
    assert_eq!(ran.status, 0, "{}{}\n{text}", ran.stdout, ran.stderr);
}

fn seeds() -> impl Iterator<Item = (u64, Rng)> {
    let count = std::env::var("TAILRACE_SEEDS").map_or(2, |count| count.parse().unwrap());
    (1..=count).map(|seed| (seed, Rng::with_seed(seed)))
}
