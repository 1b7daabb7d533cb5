use serde_json::{Value, json};
use tailrace_e2e::seeds;

use super::{Input, Row, check};

/// `partners` chooses among the other side's rows with the same key, which it gets in the order of their arrival.
fn check_join(
    make: fn(&mut fastrand::Rng) -> Input,
    bound: &Value,
    // It is told whether the row is one that a left join may leave out.
    is_late: impl Fn(&Row, bool) -> bool,
    partners: impl for<'a> Fn(&Row, Vec<&'a Row>) -> Vec<&'a Row>,
) {
    for (seed, mut random) in seeds() {
        for kind in ["inner", "left"] {
            let mut left = make(&mut random).without(|row| is_late(row, false));
            let (right, mut expected) = (make(&mut random).without(|row| is_late(row, kind == "left")), Vec::new());
            for row in &left.rows {
                let found =
                    partners(row, right.rows.iter().filter(|other| other.k.is_some() && other.k == row.k).collect());
                let alone = (found.is_empty() && kind == "left").then_some(None);
                let pair = |other: Option<&Row>| json!({"id": row.id, "k": row.k, "other_id": other.map(|o| o.id), "other_v": other.and_then(|o| o.v)});
                // A pair has the later of its times, and the window behind the join may have closed for that.
                let is_interval = bound.get("within").is_some() && bound.get("asOf").is_none();
                let (late, found): (Vec<_>, Vec<_>) =
                    found.into_iter().partition(|other| is_interval && row.t.max(other.t) < row.met.max(other.met));
                left.late += late.len();
                expected.extend(found.into_iter().map(Some).chain(alone).map(pair));
            }
            let mut join = json!({"name": "j", "with": "other", "on": ["k"], "type": kind});
            join.as_object_mut().unwrap().extend(bound.as_object().cloned().unwrap());
            let mut steps = vec![json!({"join": join})];
            // A window behind the join finds a result late if the join's watermark runs ahead of it.
            if !left.keyed {
                let select = "count(*) AS n";
                steps.push(json!({"aggregate": {"name": "w", "by": ["id", "k", "other_id", "other_v"], "window": {"tumble": "1s"}, "select": select}}));
                steps.push(json!({"sql": "SELECT id, k, other_id, other_v, unnest(range(n)) AS copy FROM input"}));
            }
            check(seed, &[&left, &right], steps.into(), expected);
        }
    }
}

#[test]
fn in_a_window() {
    check_join(
        Input::append_only,
        &json!({"window": {"tumble": "10s"}}),
        |row, _| row.t / 10 * 10 + 10 <= row.met,
        |row, others| others.into_iter().filter(|other| other.t / 10 == row.t / 10).collect(),
    );
}

#[test]
fn within_an_interval() {
    check_join(
        Input::append_only,
        &json!({"within": "4s"}),
        |row, optional| row.t + if optional { 0 } else { 4 } < row.met,
        |row, others| others.into_iter().filter(|other| (other.t - row.t).abs() <= 4).collect(),
    );
}

#[test]
fn as_of_a_time() {
    for (bound, age) in [(json!({"asOf": "t"}), i64::MAX), (json!({"asOf": "t", "within": "9s"}), 9)] {
        check_join(
            Input::append_only,
            &bound,
            |row, _| row.t < row.met,
            |row, others| {
                others
                    .into_iter()
                    .filter(|other| (0..=age).contains(&(row.t - other.t)))
                    .max_by_key(|other| other.t)
                    .into_iter()
                    .collect()
            },
        );
    }
}

#[test]
fn of_keyed_streams() {
    check_join(Input::keyed, &json!({}), |_, _| false, |_, others| others);
}
