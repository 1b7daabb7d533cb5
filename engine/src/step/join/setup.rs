//! What all kinds of join share: their plan, and rows as they are held.

use std::sync::Arc;

use arrow::array::Array;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::codec::{Codec, Encoded, pick};
use crate::rows::{Rows, Tag};
use crate::schema::Columns;
use crate::state::{Changes, Emit, in_parts};
use crate::step::late::Reach;
use crate::step::window::Windowing;
use crate::time::calendar::Calendar;

pub(super) const LEFT: usize = 0;
pub(super) const RIGHT: usize = 1;

/// What decides whether two rows with the same key meet. Lengths are microseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Bound {
    /// Their times are in one window of this length.
    Tumble(i64),
    /// Their times are in one window of a calendar.
    Calendar(Calendar),
    /// Their times are at most this far apart. Results of one window have the same time, so `same` is 0.
    Within(i64),
    /// The right row is the latest at the left row's time, and at most this old.
    AsOf(Option<i64>),
    /// Both hold at present.
    Keyed,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct JoinPlan {
    pub inputs: [Columns; 2],
    pub keys: [Vec<usize>; 2],
    /// The columns of the right side that the result has.
    pub kept: Vec<usize>,
    pub output: Columns,
    pub bound: Bound,
    /// Whether a left row without a partner is kept.
    pub outer: bool,
}

impl JoinPlan {
    /// For how long a side's row can still be joined. The rows of an outer join that have left without a partner cannot
    /// be taken back, and an as-of join forgets all but the latest row.
    pub fn reach(&self, side: usize) -> Option<Reach> {
        Some(match self.bound {
            Bound::Keyed => return None,
            Bound::Tumble(size) => Reach::Window(Windowing::Hop { size, every: size }),
            Bound::Calendar(calendar) => Reach::Window(Windowing::Calendar(calendar)),
            Bound::Within(span) if side == LEFT || !self.outer => Reach::Span(span),
            Bound::Within(_) | Bound::AsOf(_) => Reach::Span(0),
        })
    }
}

pub(super) struct Setup {
    pub(super) plan: JoinPlan,
    pub(super) keys: Codec,
    /// Of the right side, only the kept columns.
    pub(super) rows: [Codec; 2],
    pub(super) no_partner: Arc<[u8]>,
}

/// A batch of one side, encoded.
pub(super) struct Arrivals {
    pub(super) keys: Encoded,
    pub(super) rows: Encoded,
    /// A key with a NULL equals no other.
    pub(super) null_key: Vec<bool>,
}

/// A held row, for a snapshot: its key, its bytes and its tag.
type Stored<'a> = (&'a [u8], &'a [u8], Tag);

impl Setup {
    pub(super) fn encode(&self, side: usize, rows: &Rows) -> Result<Arrivals> {
        let keys = pick(rows.columns(), &self.plan.keys[side]);
        let columns = if side == LEFT { rows.columns().to_vec() } else { pick(rows.columns(), &self.plan.kept) };
        let null_key = (0..rows.len()).map(|row| keys.iter().any(|key| key.is_null(row))).collect();
        Ok(Arrivals { keys: self.keys.encode(&keys)?, rows: self.rows[side].encode(&columns)?, null_key })
    }

    pub(super) fn finish(&self, changes: Changes<2>) -> Result<Rows> {
        changes.finish([&self.rows[LEFT], &self.rows[RIGHT]], Some(self.plan.output.schema()))
    }

    pub(super) fn store<'a>(&self, side: usize, rows: impl Iterator<Item = Stored<'a>>, emit: &mut Emit) -> Result<()> {
        in_parts(rows, |part| {
            let mut columns = self.keys.decode(part.iter().map(|(key, ..)| *key))?;
            columns.extend(self.rows[side].decode(part.iter().map(|(_, row, _)| *row))?);
            emit(side as u8, Rows::unnamed(columns, part.iter().map(|(.., tag)| *tag).collect())?)
        })
    }

    /// The keys and rows of a part of a snapshot.
    pub(super) fn stored(&self, side: usize, rows: &Rows) -> Result<(Encoded, Encoded)> {
        let (keys, columns) = rows.columns().split_at(self.keys.width());
        Ok((self.keys.encode(keys)?, self.rows[side].encode(columns)?))
    }
}
