//! One story that every source goes through, and one for every sink: hostile text, a slow other side, a kill in the
//! middle of the work, and the other side down and back.

mod sinks;
mod sources;

use std::collections::BTreeSet;
use std::ops::Range;

use serde_json::{Value, json};
use tailrace_e2e::{equal, eventually};

const SCHEMA: &str = "id BIGINT NOT NULL, text VARCHAR";
const HOSTILE: [&str; 8] = [
    "'); DROP TABLE t; --",
    "\"quoted\", `ticked` \\ back\\",
    "two\nlines\r\nand\ta tab",
    "${HOME} $(id) {id} %s ? $1",
    " <b>Grüße</b> 日本語 🦆 \u{202e} ",
    "NULL",
    "007",
    "",
];
/// The rows of each part of a story.
const PARTS: [Range<usize>; 4] = [0..16, 16..500, 500..1000, 1000..1100];

#[derive(Clone, Copy, PartialEq)]
enum Once {
    Exactly,
    AtLeast,
    /// A kill loses what was not committed.
    AtMost,
}

fn rows_of(ids: Range<usize>) -> Vec<Value> {
    ids.map(|id| json!({"id": id, "text": HOSTILE[id % HOSTILE.len()]})).collect()
}

fn lines(rows: &[Value]) -> String {
    rows.iter().map(|row| format!("{row}\n")).collect()
}

/// Waits for these rows. Every row that is there must be one that was sent, and there only as often as is promised.
#[track_caller]
fn expect(read: &dyn Fn() -> Vec<Value>, ids: Range<usize>, promise: Once) {
    let id = |row: &Value| row["id"].as_u64().unwrap() as usize;
    let (rows, distinct) = eventually("the rows", || {
        let rows = read();
        let distinct: BTreeSet<usize> = rows.iter().map(id).collect();
        equal(ids.clone().find(|id| !distinct.contains(id)), None).map(|()| (rows, distinct.len()))
    });
    rows.iter().for_each(|row| assert_eq!(row["text"], HOSTILE[id(row) % HOSTILE.len()], "{row}"));
    assert!(promise == Once::AtLeast || rows.len() == distinct, "{} rows came twice", rows.len() - distinct);
}
