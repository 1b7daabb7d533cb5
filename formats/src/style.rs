//! What a whole file tells about how its records are read. It travels with them for as long as they are untyped.

use serde::{Deserialize, Serialize};
use tailrace_api::{DateOrder, DecimalMark};
use tailrace_engine::settings::Dialect;

use super::csv::Syntax;
use super::value::{Marks, Spelling};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Style {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delimiter: Option<char>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quotes: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decimal: Option<Marks>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub date_order: Option<DateOrder>,
    /// Its rows end in a delimiter that its header lacks.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub trailing: bool,
    /// A number in a column of times may count a spreadsheet's days.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub days: bool,
    /// That of a time whose size does not tell it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<tailrace_api::TimeUnit>,
}

impl Style {
    pub fn read(text: Option<&str>) -> Self {
        text.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default()
    }

    pub fn text(self) -> Option<String> {
        (self != Self::default()).then(|| serde_json::json!(self).to_string())
    }

    /// What the manifest says comes first, and the header of a message last.
    pub fn syntax(self, dialect: &Dialect, header: Option<&[u8]>) -> Syntax {
        let stated = dialect.delimiter.as_ref().and_then(|text| text.bytes().next());
        let delimiter = stated.or(self.delimiter.map(|found| found as u8)).or(header.map(super::csv::delimiter));
        Syntax { delimiter: delimiter.unwrap_or(b','), quotes: dialect.quotes.or(self.quotes).unwrap_or(true) }
    }

    pub fn spelling(self, dialect: &Dialect) -> Spelling {
        let stated = dialect.decimal.map(|mark| if mark == DecimalMark::Point { Marks::Point } else { Marks::Comma });
        Spelling {
            marks: stated.or(self.decimal).unwrap_or_default(),
            order: dialect.date_order.or(self.date_order),
            epoch: dialect.epoch,
            days: self.days,
            unit: self.unit,
            nulls: dialect.nulls.clone(),
        }
    }
}

/// All that can be told of records that come one by one, under a header.
pub fn header_style(header: &[u8]) -> Option<String> {
    Style { delimiter: Some(super::csv::delimiter(header).into()), ..Style::default() }.text()
}
