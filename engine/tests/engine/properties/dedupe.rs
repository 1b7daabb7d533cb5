use serde_json::{Value, json};
use tailrace_e2e::seeds;

use super::{Input, Row, check};

fn ids<'a>(rows: impl IntoIterator<Item = &'a Row>) -> Vec<Value> {
    rows.into_iter().map(|row| json!({"id": row.id, "k": row.k, "t": row.t, "v": row.v})).collect()
}

#[test]
fn for_ever() {
    for (seed, mut random) in seeds() {
        let input = Input::append_only(&mut random);
        let firsts = input
            .rows
            .iter()
            .enumerate()
            .filter(|(at, row)| !input.rows[..*at].iter().any(|other| (other.k, other.t) == (row.k, row.t)));
        check(seed, &[&input], json!([{"dedupe": {"name": "d", "by": ["k", "t"]}}]), ids(firsts.map(|(_, row)| row)));
    }
}

#[test]
fn within() {
    for (seed, mut random) in seeds() {
        let input = Input::append_only(&mut random).without(|row| row.t + 8 <= row.met);
        let mut passed: Vec<&Row> = Vec::new();
        for row in input.rows.iter().filter(|row| row.v > Some(0)) {
            if passed.iter().all(|other| other.k != row.k || (other.t - row.t).abs() >= 8) {
                passed.push(row);
            }
        }
        check(
            seed,
            &[&input],
            json!([{"dedupe": {"name": "d", "by": ["k"], "within": "8s", "when": "v > 0"}}]),
            ids(passed),
        );
    }
}

#[test]
fn idle_for() {
    for (seed, mut random) in seeds() {
        let (input, mut passed) =
            (Input::append_only(&mut random).without(|row| row.t + 5 <= row.met), Vec::<&Row>::new());
        for rows in input.by_key() {
            for (at, row) in rows.iter().enumerate().filter(|(_, row)| row.v > Some(10)) {
                let mut times: Vec<i64> = rows[..=at].iter().map(|row| row.t).collect();
                times.sort_unstable();
                let spell = times.chunk_by(|a, b| b - a < 5).find(|spell| spell.contains(&row.t)).unwrap();
                if passed.iter().all(|other| other.k != row.k || !spell.contains(&other.t)) {
                    passed.push(row);
                }
            }
        }
        check(
            seed,
            &[&input],
            json!([{"dedupe": {"name": "d", "by": ["k"], "idleFor": "5s", "when": "v > 10"}}]),
            ids(passed),
        );
    }
}

#[test]
fn the_last_row_of_each_key_is_left() {
    for (seed, mut random) in seeds() {
        let input = Input::keyed(&mut random);
        // With `now()` in it, the step's results are remembered and not computed again.
        let steps = json!([{"sql": "SELECT * FROM input WHERE v > 3 AND now() > TIMESTAMP '2000-01-01'"}]);
        check(seed, &[&input], steps, ids(input.rows.iter().filter(|row| row.v > Some(3))));
    }
}
