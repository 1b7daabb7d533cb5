//! What a run has given, for people to read.

use std::collections::HashMap;

use serde_json::Value;

/// The rows that are left when all removals have been applied, in the order in which they came.
#[derive(Default)]
pub struct FinalRows {
    pub rows: HashMap<Vec<u8>, Vec<usize>>,
    pub added: usize,
    /// Removals of rows that were not there. The engine never sends one.
    pub strays: usize,
}

impl FinalRows {
    pub fn apply(&mut self, row: &[u8], retract: bool) {
        let copies = self.rows.entry(row.into()).or_default();
        if retract {
            self.strays += usize::from(copies.pop().is_none());
        } else {
            self.added += 1;
            copies.push(self.added);
        }
        if copies.is_empty() {
            self.rows.remove(row);
        }
    }

    pub fn rows(&self) -> Vec<&[u8]> {
        let mut rows: Vec<_> =
            self.rows.iter().flat_map(|(row, copies)| copies.iter().map(|at| (*at, &row[..]))).collect();
        rows.sort_unstable();
        rows.into_iter().map(|(_, row)| row).collect()
    }
}

/// Where a dead letter came from, and why.
pub fn describe(letter: &Value) -> String {
    let origin = &letter["origin"];
    let file = origin["file"]
        .as_str()
        .map(|file| origin.get("line").map_or(format!("{file}, "), |line| format!("{file}:{line}, ")));
    let [stage, step, reason] = ["stage", "step", "reason"].map(|field| letter[field].as_str().unwrap_or_default());
    printable(&format!("{}stage {stage:?}, {step}: {reason}", file.unwrap_or_default()))
}

/// A user's text must not steer the terminal.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.into() }).collect()
}
