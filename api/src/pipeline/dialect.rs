//! How text is spelt. A file mostly tells this itself; these settings decide what it leaves open.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Dialect {
    /// The character encoding, such as `windows-1251` or `shift_jis`. Without it, messages are UTF-8, and a file's
    /// bytes decide.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 40))]
    pub encoding: Option<String>,
    /// The character between CSV cells. A space stands for any run of spaces. Without it, a file or a header decides,
    /// and else it is the comma.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1))]
    pub delimiter: Option<String>,
    /// Set it to false where a double quote in CSV is plain text.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quotes: Option<bool>,
    /// Set it to false to keep the white space around the text of CSV cells.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trim: Option<bool>,
    /// How many lines stand above a CSV file's header or first row. Without it, the header is searched for.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = 10_000))]
    pub skip_lines: Option<i32>,
    /// The field of a JSON file that holds the list of records, such as `data.items`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 4096))]
    pub records: Option<String>,
    /// The decimal mark of numbers in text: `point` or `comma`. The other one then separates thousands.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decimal: Option<DecimalMark>,
    /// The order of day, month and year in a date such as `03/04/20`: `dmy`, `mdy` or `ymd`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub date_order: Option<DateOrder>,
    /// What a number in a TIMESTAMP or DATE column counts: `s`, `ms`, `us`, `ns` or `days` since 1970, or the days of a
    /// `spreadsheet`. Without it, the size of a column's numbers decides, and what that leaves open is refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub epoch: Option<Epoch>,
    /// Words that stand for no value in columns other than VARCHAR, such as `n/a`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    pub nulls: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum DecimalMark {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Epoch {
    S,
    Ms,
    Us,
    Ns,
    Days,
    Spreadsheet,
}

impl From<TimeUnit> for Epoch {
    fn from(unit: TimeUnit) -> Self {
        [Self::S, Self::Ms, Self::Us, Self::Ns][unit as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum TimeUnit {
    S,
    Ms,
    Us,
    Ns,
}
