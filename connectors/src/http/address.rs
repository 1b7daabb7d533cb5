//! A URL with a row's values in it.

use arrow::array::RecordBatch;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use tailrace_engine::plan::{Piece, Template};
use tailrace_engine::schema::Columns;
use tailrace_formats::KeyEncoder;
use tailrace_runtime::{Error, Result};

use crate::variables;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

enum Part {
    Text(String),
    Column(usize),
}

pub struct Address(Vec<Part>);

impl Address {
    pub fn new(url: &str, input: &Columns) -> Result<Self> {
        let part = |piece| match piece {
            Piece::Text(text) => Ok(Part::Text(text)),
            Piece::Variable(name) => variables::variable(&name).map(Part::Text),
            Piece::Column(name) => Ok(Part::Column(input.find(&name)?)),
        };
        Template::parse(url, true).map_err(Error::Fatal)?.0.into_iter().map(part).collect::<Result<_>>().map(Self)
    }

    pub fn columns(&self) -> Vec<usize> {
        self.0.iter().filter_map(|part| if let Part::Column(column) = part { Some(*column) } else { None }).collect()
    }

    /// Each row's URL. A row with a NULL in it has none.
    pub fn urls(&self, batch: &RecordBatch) -> Result<Vec<Result<Option<String>, String>>> {
        let (mut urls, mut text) = (vec![Ok(Some(String::new())); batch.num_rows()], Vec::new());
        for part in &self.0 {
            let mut values =
                if let Part::Column(column) = part { Some(KeyEncoder::new(batch, &[*column])?) } else { None };
            for (row, slot) in urls.iter_mut().enumerate() {
                let Ok(Some(url)) = slot else { continue };
                match (part, values.as_mut().and_then(|values| values.encode(row, &mut text))) {
                    (Part::Text(text), _) => url.push_str(text),
                    // No encoding keeps these from being read as a step up the path.
                    (_, Some(b"." | b"..")) if !url.contains('?') => {
                        *slot = Err("a part of a URL's path cannot be . or ..".into())
                    }
                    (_, Some(value)) => url.extend(percent_encode(value, RESERVED)),
                    (_, None) => *slot = Ok(None),
                }
            }
        }
        Ok(urls)
    }
}
