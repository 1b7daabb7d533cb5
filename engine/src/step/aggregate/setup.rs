//! What all partitions of one aggregate share.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, TimestampMicrosecondArray};
use serde::{Deserialize, Serialize};

use super::calls::Calls;
use crate::Result;
use crate::codec::Codec;
use crate::rows::{Rows, Tag};
use crate::schema::{Columns, timestamp};
use crate::step::window::{Extent, Windowing};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AggregatePlan {
    pub input: Columns,
    pub by: Vec<usize>,
    pub select: String,
    pub window: Windowing,
    pub updates: bool,
    /// Whether rows of the input can be taken back.
    pub keyed: bool,
    /// Whether a shuffle comes between `prepare` and the operator.
    pub shuffled: bool,
}

pub(super) struct Setup {
    pub(super) plan: AggregatePlan,
    pub(super) keys: Codec,
    pub(super) calls: Calls,
    pub(super) inputs: Codec,
    pub(super) states: Codec,
    /// The arguments of each call.
    pub(super) arguments: Vec<Arc<Codec>>,
    /// The operator's results: the keys, the aggregates, the window.
    pub(super) results: Codec,
}

impl Setup {
    /// Whether it uses cells: rows are retracted, or a median would otherwise be computed again and again.
    pub(super) fn takes_back(&self) -> bool {
        match self.plan.window {
            Windowing::Session { .. } | Windowing::Count { .. } => false,
            Windowing::Hop { size, every } if size > every => self.plan.keyed || self.calls.have_median(),
            _ => self.plan.keyed || (self.plan.updates && self.calls.have_median()),
        }
    }

    /// Whether the operator is given partial states rather than rows.
    pub(super) fn combines(&self) -> bool {
        let by_row = matches!(self.plan.window, Windowing::Session { .. } | Windowing::Count { .. });
        self.plan.shuffled && !by_row && !self.takes_back()
    }

    pub(super) fn results<'a>(
        &self,
        keys: impl Iterator<Item = &'a [u8]>,
        values: Vec<ArrayRef>,
        extents: &[Extent],
    ) -> Result<Rows> {
        let timed = !matches!(self.plan.window, Windowing::Running | Windowing::Count { timed: false, .. });
        let times = |time: fn(&Extent) -> i64| {
            let times: TimestampMicrosecondArray = extents.iter().map(|extent| timed.then(|| time(extent))).collect();
            Arc::new(times.with_data_type(timestamp())) as ArrayRef
        };
        let indexes = Arc::new(extents.iter().map(|extent| extent.index).collect::<Int64Array>());
        let window = [indexes, times(|extent| extent.start), times(|extent| extent.end)];
        let mut columns = self.keys.decode(keys)?;
        columns.extend(values);
        columns.extend_from_slice(&window[window.len() - (self.results.width() - columns.len())..]);
        Rows::unnamed(columns, extents.iter().map(|extent| Tag::at(if timed { extent.end - 1 } else { 0 })).collect())
    }
}
