use serde_json::{Value, json};
use tailrace_e2e::seeds;

use super::{Input, Row, check};

const BACK: &str = "lag(v) AS before, lag(v, 2) AS earlier, sum(v) OVER (ROWS 2 PRECEDING) AS three";

fn sum(rows: &[&Row]) -> Option<i64> {
    rows.iter().filter_map(|row| row.v).reduce(|a, b| a + b)
}

/// `more` adds to the result of the row at a position. Rows that are `silence` apart are not evaluated together.
fn expected(input: &Input, silence: i64, more: impl Fn(&[&Row], usize, &mut Value)) -> Vec<Value> {
    let mut results = Vec::new();
    for mut rows in input.by_key() {
        rows.sort_by_key(|row| (row.t, row.id));
        for rows in rows.chunk_by(|a, b| b.t - a.t < silence) {
            for (at, row) in rows.iter().enumerate() {
                let lag = |back: usize| rows[at.checked_sub(back)?].v;
                let mut result = json!({"id": row.id, "before": lag(1), "earlier": lag(2), "three": sum(&rows[at.saturating_sub(2)..=at])});
                more(rows, at, &mut result);
                results.push(result);
            }
        }
    }
    results
}

fn step(select: &str, idle_for: Option<&str>) -> Value {
    json!([{"over": {"name": "o", "by": ["k"], "orderBy": "t, id", "select": format!("{BACK}{select}"), "idleFor": idle_for}}])
}

#[test]
fn in_the_order_of_time() {
    for (seed, mut random) in seeds() {
        let input = Input::append_only(&mut random).without(|row| row.t < row.met);
        check(seed, &[&input], step("", None), expected(&input, i64::MAX, |_, _, _| {}));
        let numbered = expected(&input, 7, |_, at, result| result["number"] = json!(at + 1));
        check(seed, &[&input], step(", row_number() AS number", Some("7s")), numbered);
    }
}

#[test]
fn with_a_look_ahead_and_with_corrections() {
    for (seed, mut random) in seeds() {
        for input in [Input::append_only(&mut random), Input::keyed(&mut random)] {
            let ahead = |rows: &[&Row], at: usize, result: &mut Value| {
                (result["after"], result["rest"]) =
                    (json!(rows.get(at + 1).and_then(|row| row.v)), json!(sum(&rows[at..])));
            };
            let select = ", lead(v) AS after, sum(v) OVER (ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING) AS rest";
            check(seed, &[&input], step(select, None), expected(&input, i64::MAX, ahead));
        }
    }
}
