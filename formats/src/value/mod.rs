//! Reads single values from text. What does not fit is an error, never a null, and so is what has two readings.

pub mod date;
mod misfit;
pub mod number;

use tailrace_api::{DateOrder, Epoch};

pub use misfit::Misfit;
pub use number::Marks;

#[derive(Clone, Debug, Default)]
pub struct Spelling {
    pub marks: Marks,
    pub order: Option<DateOrder>,
    pub epoch: Option<Epoch>,
    /// A number may count a spreadsheet's days.
    pub days: bool,
    /// That of a time whose size does not tell it.
    pub unit: Option<tailrace_api::TimeUnit>,
    pub nulls: Vec<String>,
}

pub fn boolean(text: &str) -> Option<bool> {
    // Spreadsheets write these in the user's language.
    const TRUE: &[&str] = &["true", "t", "yes", "y", "1", "1.0", "on", "wahr", "vrai", "verdadero", "vero", "waar"];
    const FALSE: &[&str] = &["false", "f", "no", "n", "0", "0.0", "off", "falsch", "faux", "falso", "onwaar"];
    let is = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    if is(TRUE) { Some(true) } else { is(FALSE).then_some(false) }
}

/// Whether it is what some programs write for a missing value.
pub fn may_be_null(text: &str) -> bool {
    ["na", "n/a", "#n/a", "null", "none", "nil", "nan", "nat", "\\n", "-", "?"]
        .iter()
        .any(|w| w.eq_ignore_ascii_case(text))
}
