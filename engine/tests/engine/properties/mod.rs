//! Random inputs through each stateful step, against a plain computation over the whole input. Each case
//! runs again with other batch sizes and partition counts, and with a restore after each commit.
//!
//! `TAILRACE_SEEDS` runs more seeds than the usual two.

mod aggregate;
mod dedupe;
mod join;
mod over;

use std::collections::{BTreeMap, HashMap};
use std::io::Write;
use std::sync::LazyLock;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::harness::failures;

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
    /// Values at the ends of their types, and a text that may be long.
    edge: i64,
    float: &'static str,
    text: &'static str,
    /// The watermark of its partition when it came.
    met: i64,
}

/// One source's rows, and those of them that count.
struct Input {
    given: Vec<Row>,
    rows: Vec<Row>,
    late: usize,
    keyed: bool,
    /// Another stage reads the source, and passes its rows on through a dataset.
    hops: bool,
}

static LONG: LazyLock<[String; 2]> = LazyLock::new(|| ["é", "z"].map(|end| "long ".repeat(1000) + end));

/// `skew` is how often in ten the first key is taken for no other reason.
fn draw(random: &mut Rng, id: i64, t: i64, skew: u8) -> Row {
    let key = if random.u8(..10) < skew { 0 } else { random.usize(..5) };
    Row {
        id,
        k: [Some("a"), Some("b"), Some(""), None, Some(&*LONG[0])][key],
        t,
        v: (random.u8(..6) > 0).then(|| random.i64(-9..30)),
        gone: false,
        partition: key as u8 % 3,
        edge: [i64::MIN, i64::MAX, 0, -1, (1 << 53) + 1, 1 << 53][random.usize(..6)],
        float: ["NaN", "Infinity", "-Infinity", "0.0", "-0.0", "5e-324"][random.usize(..6)],
        text: ["", " ", "=1\u{0}", &*LONG[0], &*LONG[1]][random.usize(..5)],
        met: i64::MIN,
    }
}

impl Input {
    /// Out of order, with repeats, silences, nulls and rows behind the watermark. A key's rows share a partition.
    fn append_only(random: &mut Rng) -> Self {
        let (mut given, mut now, skew): (Vec<Row>, i64, _) = (Vec::new(), 990, random.u8(..3) * 4);
        for id in 0..36 {
            now += [25, 25, 200].get(random.usize(..24)).copied().unwrap_or_else(|| random.i64(0..3));
            let behind = if random.u8(..5) == 0 { random.i64(DELAY..=20) } else { random.i64(0..=DELAY) };
            let repeat = given.last().filter(|_| random.u8(..8) == 0).cloned();
            given.push(repeat.unwrap_or_else(|| draw(random, id, now - behind, skew)));
        }
        // A time that is over a minute ahead counts only if the next row of its partition is not a minute behind it.
        let mut clocks: HashMap<u8, (i64, Option<i64>)> = HashMap::new();
        for row in &mut given {
            let (highest, leap) = clocks.entry(row.partition).or_insert((0, None));
            *highest = leap.take().map_or(0, |leap| if row.t >= leap - 60 { leap } else { row.t }).max(*highest);
            row.met = *highest - DELAY;
            if row.t > *highest + 60 { *leap = Some(row.t) } else { *highest = row.t.max(*highest) }
        }
        Self { rows: given.clone(), given, late: 0, keyed: false, hops: random.bool() }
    }

    /// For a step that turns these rows away. It is asked in the order of arrival.
    fn without(mut self, mut is_late: impl FnMut(&Row) -> bool) -> Self {
        self.late += self.rows.extract_if(.., |row| is_late(row)).count();
        self
    }

    /// Corrections that move a row to another key and time, and deletions, each through any partition.
    fn keyed(random: &mut Rng) -> Self {
        let change = |_| {
            let (id, t) = (random.i64(..).rem_euclid(12), random.i64(1000..1030));
            Row { gone: random.u8(..5) == 0, partition: random.u8(..2), ..draw(random, id, t, 0) }
        };
        let given: Vec<Row> = (0..36).map(change).collect();
        let last: BTreeMap<i64, &Row> = given.iter().map(|row| (row.id, row)).collect();
        Self {
            rows: last.into_values().filter(|row| !row.gone).cloned().collect(),
            given,
            late: 0,
            keyed: true,
            hops: random.bool(),
        }
    }

    fn source(&self) -> Value {
        let schema = "id BIGINT, k TEXT, t BIGINT, v BIGINT, gone BOOLEAN, edge BIGINT, real_one DOUBLE, words TEXT";
        let mut source = json!({"kafka": {"topic": "t"}, "schema": schema, "time": {"column": "t", "unit": "s", "delay": format!("{DELAY}s")}});
        if self.keyed {
            (source["key"], source["deletedColumn"], source["time"]["delay"]) =
                (json!(["id"]), json!("gone"), json!("1h"));
        }
        source
    }

    fn given(&self) -> Value {
        let row = |row: &Row| {
            json!({"id": row.id, "k": row.k, "t": row.t, "v": row.v, "gone": row.gone, "_partition": row.partition,
            "edge": row.edge, "real_one": row.float, "words": row.text})
        };
        self.given.iter().map(row).collect()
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
    let (mut stages, mut given) = (Vec::new(), json!({}));
    for (name, input) in ["main", "other"].into_iter().zip(inputs) {
        let (first, dataset) = (if input.hops { format!("{name}-in") } else { name.into() }, format!("z/{name}"));
        if input.hops {
            stages.push(json!({"name": name, "source": {"dataset": dataset}}));
        }
        stages.push(
            json!({"name": first, "source": input.source(), "sink": input.hops.then(|| json!({"dataset": dataset}))}),
        );
        given[first] = input.given();
    }
    stages[0]["steps"] = steps;
    let manifest = json!({"apiVersion": "tailrace.dev/v1alpha1", "kind": "Pipeline", "metadata": {"name": "p"}, "spec": {"stages": stages}});
    let case = json!({
        "name": format!("seed {seed}"),
        "given": given,
        "expect": {"main": expected},
        "deadLetters": [{"cause": "late", "_count": inputs.iter().map(|input| input.late).sum::<usize>()}],
    });
    let text = format!("{manifest}\n---\n{}\n", json!({"cases": [case]}));
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(text.as_bytes()).unwrap();
    let failed = failures(file.path());
    assert!(failed.is_empty(), "{}", format!("{}\n{text}", failed.concat()).replace(&"long ".repeat(1000), "LONG"));
}
