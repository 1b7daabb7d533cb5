//! `join`: two streams, which reach it through one repartition topic as sides 0 and 1.

mod keyed;
mod timed;

use std::sync::Arc;

use arrow::array::Array;
use serde::{Deserialize, Serialize};

use super::aggregate::Windowing;
use super::late::Reach;
use crate::codec::{Codec, Encoded, pick};
use crate::schema::Columns;
use crate::state::{Changes, Emit, Factory, in_parts};
use crate::time::calendar::Calendar;
use crate::{Result, Rows, Tag};

const LEFT: usize = 0;
const RIGHT: usize = 1;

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

struct Setup {
    plan: JoinPlan,
    keys: Codec,
    /// Of the right side, only the kept columns.
    rows: [Codec; 2],
    no_partner: Arc<[u8]>,
}

/// A batch of one side, encoded.
struct Arrivals {
    keys: Encoded,
    rows: Encoded,
    /// A key with a NULL equals no other.
    null_key: Vec<bool>,
}

pub fn factory(plan: &JoinPlan) -> Result<Factory> {
    let rows = [Codec::new(plan.inputs[LEFT].types())?, Codec::new(plan.inputs[RIGHT].pick(&plan.kept)?.types())?];
    let keys = Codec::of_keys(plan.inputs[LEFT].pick(&plan.keys[LEFT])?.types())?;
    let setup = Arc::new(Setup { plan: plan.clone(), keys, no_partner: rows[RIGHT].nulls()?.into(), rows });
    Ok(Arc::new(move || match setup.plan.bound {
        Bound::Keyed => Box::new(keyed::KeyedJoin::new(setup.clone())),
        _ => Box::new(timed::TimedJoin::new(setup.clone())),
    }))
}

/// A held row, for a snapshot: its key, its bytes and its tag.
type Stored<'a> = (&'a [u8], &'a [u8], Tag);

impl Setup {
    fn encode(&self, side: usize, rows: &Rows) -> Result<Arrivals> {
        let keys = pick(rows.columns(), &self.plan.keys[side]);
        let columns = if side == LEFT { rows.columns().to_vec() } else { pick(rows.columns(), &self.plan.kept) };
        let null_key = (0..rows.len()).map(|row| keys.iter().any(|key| key.is_null(row))).collect();
        Ok(Arrivals { keys: self.keys.encode(&keys)?, rows: self.rows[side].encode(&columns)?, null_key })
    }

    fn finish(&self, changes: Changes<2>) -> Result<Rows> {
        changes.finish([&self.rows[LEFT], &self.rows[RIGHT]], Some(self.plan.output.schema()))
    }

    fn store<'a>(&self, side: usize, rows: impl Iterator<Item = Stored<'a>>, emit: &mut Emit) -> Result<()> {
        in_parts(rows, |part| {
            let mut columns = self.keys.decode(part.iter().map(|(key, ..)| *key))?;
            columns.extend(self.rows[side].decode(part.iter().map(|(_, row, _)| *row))?);
            emit(side as u8, Rows::unnamed(columns, part.iter().map(|(.., tag)| *tag).collect())?)
        })
    }

    /// The keys and rows of a part of a snapshot.
    fn stored(&self, side: usize, rows: &Rows) -> Result<(Encoded, Encoded)> {
        let (keys, columns) = rows.columns().split_at(self.keys.width());
        Ok((self.keys.encode(keys)?, self.rows[side].encode(columns)?))
    }
}
