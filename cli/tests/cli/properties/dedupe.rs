use serde_json::{Value, json};

use super::{Input, Row, check, seeds};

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
        let input = Input::append_only(&mut random);
        let mut passed: Vec<&Row> = Vec::new();
        for row in input.rows.iter().filter(|row| row.v > Some(0)) {
            if passed.iter().rfind(|other| other.k == row.k).is_none_or(|last| row.t >= last.t + 8) {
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
        let (input, mut passed) = (Input::append_only(&mut random), Vec::new());
        for rows in input.by_key() {
            let starts_anew = |at: usize| rows[..at].iter().all(|earlier| rows[at].t >= earlier.t + 5);
            let starts: Vec<usize> = (0..rows.len()).filter(|&at| starts_anew(at)).chain([rows.len()]).collect();
            passed.extend(
                starts
                    .windows(2)
                    .filter_map(|spell| rows[spell[0]..spell[1]].iter().copied().find(|row| row.v > Some(10))),
            );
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
