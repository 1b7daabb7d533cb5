//! Runs that keep a lake in a folder, and queries of it. Python's `deltalake` reads what they write.

mod history;
mod protection;
mod query;
pub mod snapshots;
mod tables;

use serde_json::Value;
use tailrace_e2e::{cells, json, repository, run, sorted};

use crate::{BINARY, Desk, Ran};

impl Desk {
    /// Runs `p.yaml` on the folder `lake`, with these lines as the input of the stage `s`.
    pub fn ingest(&self, lines: &str) -> Ran {
        self.write("in", lines).tailrace("run -f p.yaml --lake lake --input s=in --dead-letters dead")
    }

    pub fn ask(&self, more: &str, sql: &str) -> Ran {
        self.tailrace_with(&format!("query --lake lake {more}"), &[sql])
    }

    #[track_caller]
    pub fn query(&self, sql: &str) -> Vec<Value> {
        self.ask("", sql).rows()
    }

    #[track_caller]
    pub fn cells(&self, sql: &str) -> String {
        cells(&self.query(sql))
    }

    /// Fails unless `deltalake` agrees on every table. Gives what that has read.
    #[track_caller]
    pub fn cross_check(&self) -> Value {
        cross_check(self.path("lake").to_str().unwrap())
    }
}

#[track_caller]
pub fn cross_check(lake: &str) -> Value {
    json(&run("python3", &[&repository("e2e/expected/delta.py"), BINARY, lake]))
}

#[track_caller]
pub fn assert_same(actual: &[Value], expected: &[Value], what: &str) {
    let (actual, expected) = (sorted(actual), sorted(expected));
    let first = actual.iter().zip(&expected).find(|(actual, expected)| actual != expected);
    assert_eq!((actual.len(), first), (expected.len(), None), "{what}");
}

pub fn lines(rows: impl IntoIterator<Item = Value>) -> String {
    rows.into_iter().map(|row| format!("{row}\n")).collect()
}
