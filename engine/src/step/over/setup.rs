//! What both kinds of operator share.

use super::functions::Functions;
use crate::Result;
use crate::codec::{Codec, Encoded, pick};
use crate::rows::{Rows, Tag};
use crate::schema::{Columns, convert};
use crate::state::{Emit, in_parts};

pub(super) struct Setup {
    pub(super) input: Columns,
    pub(super) by: Vec<usize>,
    pub(super) keys: Codec,
    /// The values to order by, then the row: these bytes sort as the rows do, with ties broken by content.
    pub(super) sorted: Codec,
    pub(super) order_width: usize,
    pub(super) functions: Functions,
    /// The row, then the functions' values.
    pub(super) results: Codec,
    pub(super) idle_for: Option<i64>,
}

impl Setup {
    /// The keys and the sortable bytes of prepared rows.
    pub(super) fn encode(&self, rows: &Rows) -> Result<(Encoded, Encoded)> {
        Ok((self.keys.encode(&pick(rows.columns(), &self.by))?, self.sorted.encode(rows.columns())?))
    }

    /// The rows with their functions' values. `lengths` cuts them into runs that are evaluated apart.
    pub(super) fn evaluate(&self, rows: &[(&[u8], Tag)], lengths: &[usize]) -> Result<Rows> {
        let mut columns = self.sorted.decode(rows.iter().map(|(row, _)| *row))?.split_off(self.order_width);
        let zoned =
            columns.iter().zip(self.input.zoned().fields()).map(|(column, field)| convert(column, field.data_type()));
        let zoned = crate::rows::unnamed(zoned.collect::<Result<_>>()?, rows.len())?;
        columns.extend(self.functions.evaluate(&zoned, lengths)?);
        Rows::unnamed(columns, rows.iter().map(|(_, tag)| *tag).collect())
    }

    pub(super) fn store<'a>(&self, rows: impl Iterator<Item = (&'a [u8], i64)>, emit: &mut Emit) -> Result<()> {
        in_parts(rows, |part| {
            let columns = self.sorted.decode(part.iter().map(|(row, _)| *row))?;
            emit(0, Rows::unnamed(columns, part.iter().map(|(_, time)| Tag::at(*time)).collect())?)
        })
    }
}
