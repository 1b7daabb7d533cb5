//! Compares expected rows with actual ones, in any order and on the columns that are named.

use serde_json::Value;
use tailrace_api::did_you_mean;

use super::case::Row;
use crate::report::describe;

const MOST_LINES: usize = 20;

/// Floats may differ in their last digits, which depend on the order in which they were added up.
fn same(expected: &Value, actual: &Value) -> bool {
    match (expected, actual) {
        (Value::Number(a), Value::Number(b)) if a.is_f64() || b.is_f64() => {
            a.as_f64().zip(b.as_f64()).is_some_and(|(a, b)| (a - b).abs() <= 1e-9 * a.abs().max(b.abs()).max(1e-3))
        }
        (Value::Array(a), Value::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same(a, b)),
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len() && a.iter().all(|(name, a)| b.get(name).is_some_and(|b| same(a, b)))
        }
        _ => expected == actual,
    }
}

/// Pairs as many as it can. Gives the expected and the actual ones that are left.
fn unmatched<'a, 'b, A>(
    expected: &'a [Row],
    actual: &'b [A],
    fits: impl Fn(&Row, &A) -> bool,
) -> (Vec<&'a Row>, Vec<&'b A>) {
    let (mut expected, mut actual): (Vec<&Row>, Vec<&A>) = (expected.iter().collect(), actual.iter().collect());
    // A row that names few columns must not take the partner of one that names many.
    expected.sort_by_key(|row| std::cmp::Reverse(row.len()));
    // The search goes on from the last find, which is quick when both come in about the same order.
    let mut last = 0;
    expected.retain(|row| {
        let found = (last..actual.len()).chain(0..last).find(|&index| fits(row, actual[index]));
        last = found.unwrap_or(0);
        found.map(|index| actual.remove(index)).is_none()
    });
    (expected, actual)
}

fn capped(mut lines: Vec<String>) -> Vec<String> {
    if lines.len() > MOST_LINES {
        let more = lines.split_off(MOST_LINES).len();
        lines.push(format!("… and {more} more"));
    }
    lines
}

pub fn rows(name: &str, expected: &[Row], actual: &[&[u8]]) -> Vec<String> {
    let raw = |row: &[u8]| Row::from_iter([("record".into(), String::from_utf8_lossy(row).into())]);
    let actual: Vec<Row> = actual.iter().map(|row| serde_json::from_slice(row).unwrap_or_else(|_| raw(row))).collect();
    let known = || actual.iter().flat_map(Row::keys);
    if let Some(column) =
        expected.iter().flat_map(Row::keys).find(|column| !actual.is_empty() && !known().any(|other| other == *column))
    {
        return vec![format!("{name} has no column {column:?}{}", did_you_mean(column, known()))];
    }
    let differing = |row: &'_ Row, other: &Row| -> Vec<String> {
        row.iter()
            .filter(|(column, value)| !same(value, other.get(*column).unwrap_or(&Value::Null)))
            .map(|(column, _)| column.clone())
            .collect()
    };
    let (missing, mut extra) = unmatched(expected, &actual, |row, other| differing(row, other).is_empty());
    let mut lines = Vec::new();
    for (number, row) in missing.into_iter().enumerate() {
        let nearest =
            (0..extra.len()).filter(|_| number < MOST_LINES).min_by_key(|&index| differing(row, extra[index]).len());
        match nearest
            .filter(|&index| differing(row, extra[index]).len() * 2 <= row.len().max(2))
            .map(|index| extra.remove(index))
        {
            Some(other) => {
                let got = |column: &String| format!("{column} is {}", other.get(column).unwrap_or(&Value::Null));
                lines.push(format!(
                    "{name}: in {}, {}",
                    Value::from(row.clone()),
                    differing(row, other).iter().map(got).collect::<Vec<_>>().join(" and ")
                ));
            }
            None => lines.push(format!("{name}: missing    {}", Value::from(row.clone()))),
        }
    }
    lines.extend(extra.into_iter().map(|row| format!("{name}: unexpected {}", Value::from(row.clone()))));
    capped(lines)
}

/// Each expected field must be part of the dead letter's.
pub fn letters(expected: &[Row], actual: &[Value]) -> Vec<String> {
    let holds = |letter: &Value, field: &str, wanted: &Value| match (letter[field].as_str(), wanted.as_str()) {
        (Some(text), Some(part)) => text.contains(part),
        _ => same(wanted, &letter[field]),
    };
    let (missing, extra) =
        unmatched(expected, actual, |wanted, letter| wanted.iter().all(|(field, value)| holds(letter, field, value)));
    let missing = missing.into_iter().map(|letter| format!("missing dead letter    {}", Value::from(letter.clone())));
    capped(
        missing.chain(extra.into_iter().map(|letter| format!("unexpected dead letter {}", describe(letter)))).collect(),
    )
}
