//! Turns away the rows that a step with state can no longer take, while their records are still at hand.

use serde::{Deserialize, Serialize};

use super::window::Windowing;
use crate::rows::Tag;
use crate::time::{DAWN, show};
use crate::{Cause, Outcome, Rejection, Result, Rows};

/// For how long a step has a use for a row.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Reach {
    /// Until its window ends.
    Window(Windowing),
    /// Until the watermark is more than this past its time.
    Span(i64),
}

impl Reach {
    /// Why a row is late at a watermark, and whether later windows still take it.
    pub(crate) fn judge(self, row: usize, time: i64, watermark: i64) -> Option<(Rejection, bool)> {
        let (why, counts) = match self {
            _ if time >= watermark => return None,
            Self::Span(span) if time.saturating_add(span) >= watermark => return None,
            Self::Span(_) => ("is too far behind for this step", false),
            Self::Window(windows) => match windows.ends(time)? {
                (_, last) if last <= watermark => ("is in a window that has closed", false),
                (first, _) if first <= watermark => ("counts only in those of its windows that are still open", true),
                _ => return None,
            },
        };
        Some((late(row, time, why, watermark), counts))
    }

    pub fn apply(self, rows: Rows) -> Result<Outcome> {
        let (mut kept, mut rejected) = (Vec::with_capacity(rows.len()), Vec::new());
        for (row, tag) in rows.tags.iter().enumerate() {
            let verdict = match tag.time {
                DAWN if tag.retract => continue,
                DAWN => Some((Cause::Time.reject(row, "it was written without event time; set source.time"), false)),
                time => self.judge(row, time, tag.watermark),
            };
            kept.extend(verdict.as_ref().is_none_or(|(_, counts)| *counts).then_some(row as u32));
            rejected.extend(verdict.map(|(rejection, _)| rejection));
        }
        Ok(Outcome { rows: rows.keep(&kept)?, rejected })
    }
}

pub(crate) fn late(row: usize, time: i64, why: &str, watermark: i64) -> Rejection {
    Cause::Late.reject(row, format!("{} {why}; the watermark is {}", show(time), show(watermark)))
}

impl Windowing {
    /// Why a row misses windows that its own partition had left open. That happens after the partition was idle.
    pub fn overtaken(self, row: usize, tag: &Tag, watermark: i64) -> Option<Rejection> {
        let (open_until, _) = self.ends(tag.time.max(tag.watermark)).filter(|_| tag.time < watermark)?;
        Some(Reach::Window(self).judge(row, tag.time, watermark).filter(|_| open_until <= watermark)?.0)
    }
}
