use std::collections::BTreeSet;

use serde_json::{Value, json};
use tailrace_e2e::seeds;

use super::{Input, Row, check, time};

const MERGEABLE: &str = "count(*) AS n, count(v) AS c, sum(v) AS s, min(v) AS lo, max(v) AS hi, avg(v) AS mean, \
    count(DISTINCT v) AS kinds, sum(v) FILTER (WHERE v > 10) AS large, last_value(id ORDER BY t, id) AS last, var_pop(v) AS spread, \
    nth_value(id, 2 ORDER BY id DESC) AS second, max(edge) AS top_edge, count(DISTINCT edge) AS edges, \
    count(DISTINCT real_one) AS floats, count(DISTINCT words) AS texts, length(max(words)) AS last_text";

/// A median makes the step keep its state in another way, so each window is tried with and without one.
fn select(median: bool) -> String {
    format!("{MERGEABLE}{}", if median { ", median(v) AS median" } else { "" })
}

fn aggregates(rows: &[&Row], median: bool) -> Value {
    let mut values: Vec<i64> = rows.iter().filter_map(|row| row.v).collect();
    values.sort_unstable();
    let (count, sum) = (values.len(), values.iter().copied().reduce(|a, b| a + b));
    let mean = sum.map(|sum| sum as f64 / count as f64);
    let mut ids: Vec<i64> = rows.iter().map(|row| row.id).collect();
    ids.sort_unstable();
    let mut result = json!({
        "second": ids.iter().nth_back(1),
        "top_edge": rows.iter().map(|row| row.edge).max(),
        "edges": rows.iter().map(|row| row.edge).collect::<BTreeSet<_>>().len(),
        "floats": rows.iter().map(|row| row.float.replace("-0.0", "0.0")).collect::<BTreeSet<_>>().len(),
        "texts": rows.iter().map(|row| row.text).collect::<BTreeSet<_>>().len(),
        "last_text": rows.iter().map(|row| row.text).max().map(|text| text.chars().count()),
        "k": rows[0].k, "n": rows.len(), "c": count, "s": sum, "lo": values.first(), "hi": values.last(), "mean": mean,
        "kinds": values.iter().collect::<BTreeSet<_>>().len(),
        "large": values.iter().copied().filter(|&value| value > 10).reduce(|a, b| a + b),
        "last": rows.iter().max_by_key(|row| (row.t, row.id)).map(|row| row.id),
        "spread": mean.map(|mean| values.iter().map(|&value| (value as f64 - mean).powi(2)).sum::<f64>() / count as f64),
    });
    if median {
        result["median"] = json!(mean.map(|_| (values[(count - 1) / 2] + values[count / 2]) as f64 / 2.0));
    }
    result
}

fn between(mut result: Value, start: i64, end: i64) -> Value {
    (result["window_start"], result["window_end"]) = (time(start).into(), time(end).into());
    result
}

/// A row counts in those of its windows that end after the watermark which it met. If any does not, it is reported.
fn hops(input: &mut Input, size: i64, every: i64, median: bool) -> Vec<Value> {
    let is_in = |row: &Row, start: i64| (start..start + size).contains(&row.t);
    let starts = || (0..9000).step_by(every as usize);
    input.late =
        input.rows.iter().filter(|row| starts().any(|start| is_in(row, start) && start + size <= row.met)).count();
    let windows = |rows: Vec<&Row>| -> Vec<Value> {
        let window = |start: i64| {
            let inside: Vec<&Row> =
                rows.iter().copied().filter(|row| is_in(row, start) && start + size > row.met).collect();
            (!inside.is_empty()).then(|| between(aggregates(&inside, median), start, start + size))
        };
        starts().filter_map(window).collect()
    };
    input.by_key().flat_map(windows).collect()
}

fn step(window: &Value, emit: &str, median: bool) -> Value {
    json!([{"aggregate": {"name": "a", "by": ["k"], "window": window, "emit": emit, "select": select(median)}}])
}

fn variants() -> impl Iterator<Item = (&'static str, bool)> {
    [("final", false), ("final", true), ("updates", false), ("updates", true)].into_iter()
}

fn check_hops(make: fn(&mut fastrand::Rng) -> Input, size: i64, every: i64) {
    let (length, step_length) = (format!("{size}s"), format!("{every}s"));
    let window =
        if size == every { json!({"tumble": length}) } else { json!({"hop": {"size": length, "every": step_length}}) };
    for (seed, mut random) in seeds() {
        for (emit, median) in variants() {
            let mut input = make(&mut random);
            let expected = hops(&mut input, size, every, median);
            check(seed, &[&input], step(&window, emit, median), expected);
        }
    }
}

#[test]
fn tumbling() {
    check_hops(Input::append_only, 10, 10);
}

#[test]
fn hopping() {
    check_hops(Input::append_only, 10, 4);
}

#[test]
fn hopping_over_many_panes() {
    for (seed, mut random) in seeds() {
        let mut input = Input::append_only(&mut random);
        let expected = hops(&mut input, 75, 2, false);
        check(seed, &[&input], step(&json!({"hop": {"size": "75s", "every": "2s"}}), "final", false), expected);
    }
}

#[test]
fn tumbling_with_corrections() {
    check_hops(Input::keyed, 10, 10);
}

#[test]
fn hopping_with_corrections() {
    check_hops(Input::keyed, 12, 4);
}

#[test]
fn running() {
    for (seed, mut random) in seeds() {
        for (input, median) in [
            (Input::append_only(&mut random), false),
            (Input::append_only(&mut random), true),
            (Input::keyed(&mut random), true),
        ] {
            check(
                seed,
                &[&input],
                step(&Value::Null, "updates", median),
                input.by_key().map(|rows| aggregates(&rows, median)).collect(),
            );
        }
    }
}

#[test]
fn sessions() {
    const GAP: i64 = 4;
    for (seed, mut random) in seeds() {
        for (emit, median) in variants() {
            let (mut taken, mut expected) = (Vec::<Row>::new(), Vec::new());
            // A row is late if the first session that it touches, or else its own, has ended.
            let input = Input::append_only(&mut random).without(|row| {
                let mut times: Vec<i64> = taken.iter().filter(|other| other.k == row.k).map(|other| other.t).collect();
                times.sort_unstable();
                let mut sessions =
                    times.chunk_by(|a, b| b - a < GAP).map(|times| (times[0], times[times.len() - 1] + GAP));
                let touched = sessions.find(|(start, end)| *end > row.t && *start < row.t + GAP);
                let is_late = touched.map_or(row.t + GAP, |(_, end)| end) <= row.met;
                taken.extend((!is_late).then(|| row.clone()));
                is_late
            });
            for mut rows in input.by_key() {
                rows.sort_by_key(|row| row.t);
                let sessions = rows.chunk_by(|a, b| b.t - a.t < GAP);
                expected.extend(
                    sessions.map(|rows| between(aggregates(rows, median), rows[0].t, rows[rows.len() - 1].t + GAP)),
                );
            }
            check(seed, &[&input], step(&json!({"session": format!("{GAP}s")}), emit, median), expected);
        }
    }
}

#[test]
fn counts() {
    for (seed, mut random) in seeds() {
        for emit in ["final", "updates"] {
            let input = Input::append_only(&mut random);
            let expected =
                input.by_key().flat_map(|rows| rows.chunks(3).map(|rows| aggregates(rows, true)).collect::<Vec<_>>());
            check(seed, &[&input], step(&json!({"count": 3}), emit, true), expected.collect());
        }
    }
}

/// Corrections pass a filter and a second aggregate, which has another key.
#[test]
fn an_aggregate_of_aggregates() {
    for (seed, mut random) in seeds() {
        for (mut input, emit) in [
            (Input::append_only(&mut random), "final"),
            (Input::append_only(&mut random), "updates"),
            (Input::keyed(&mut random), "updates"),
        ] {
            let steps = json!([
                step(&json!({"hop": {"size": "10s", "every": "5s"}}), emit, false)[0],
                {"sql": "SELECT s FROM input WHERE n % 2 = 1"},
                {"aggregate": {"name": "b", "window": "same", "emit": emit, "select": "count(*) AS n, max(s) AS top"}},
            ]);
            let mut inner: Vec<Value> =
                hops(&mut input, 10, 5, false).into_iter().filter(|row| row["n"].as_i64().unwrap() % 2 == 1).collect();
            inner.sort_by_key(|row| row["window_end"].to_string());
            let outer = inner.chunk_by(|a, b| a["window_end"] == b["window_end"]).map(|rows| {
                json!({"window_start": rows[0]["window_start"], "n": rows.len(), "top": rows.iter().filter_map(|row| row["s"].as_i64()).max()})
            });
            check(seed, &[&input], steps, outer.collect());
        }
    }
}
