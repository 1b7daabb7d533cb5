//! The times that there are.

use std::ops::RangeInclusive;

/// The watermark before any row, and the time of a row that has none.
pub const DAWN: i64 = i64::MIN;
/// The watermark after a bounded input's last row.
pub const END: i64 = i64::MAX;
/// The years 1 to 9999, in days since 1970.
pub const DAYS: RangeInclusive<i64> = -719_162..=2_932_896;
/// The same as times.
pub const CALENDAR: RangeInclusive<i64> = *DAYS.start() * DAY..=(*DAYS.end() + 1) * DAY - 1;

pub const DAY: i64 = 86_400_000_000;
