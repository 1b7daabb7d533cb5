//! How an aggregate cuts time into windows.

use serde::{Deserialize, Serialize};
use tailrace_api::Window;

use crate::Result;
use crate::time::calendar::Calendar;

/// The windows that rows are the results of.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Grid {
    /// In microseconds.
    Size(i64),
    Calendar(Calendar),
}

/// With updates or by a calendar, each of a row's windows has a slot of its own. Otherwise they share panes.
pub const MOST_OPEN_WINDOWS: i64 = 10_000;

/// Lengths are microseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Windowing {
    Running,
    Hop {
        size: i64,
        every: i64,
    },
    /// A row's window ends right after its time.
    Same {
        size: i64,
    },
    Calendar(Calendar),
    SameCalendar(Calendar),
    Session {
        gap: i64,
    },
    /// `timed` says whether the rows have times to report.
    Count {
        rows: u32,
        timed: bool,
    },
}

impl Windowing {
    pub fn new(window: Option<Window>, timed: bool, came_from: Option<Grid>) -> Result<Self> {
        Ok(match window {
            None => Self::Running,
            Some(Window::Count(rows)) => Self::Count { rows, timed },
            Some(Window::Same) => match came_from {
                Some(Grid::Size(size)) => Self::Same { size },
                Some(Grid::Calendar(calendar)) => Self::SameCalendar(calendar),
                None => return Err("`same` needs rows that are the results of a tumbling or hopping window".into()),
            },
            Some(_) if !timed => return Err("a window needs event time; set source.time".into()),
            Some(Window::Tumble(size)) => Self::Hop { size: size.micros(), every: size.micros() },
            Some(Window::Hop { size, every }) => Self::Hop { size: size.micros(), every: every.micros() },
            Some(Window::Session(gap)) => Self::Session { gap: gap.micros() },
            Some(Window::Calendar { size, every, zone }) => match Calendar::new(size, every, &zone)? {
                calendar if calendar.cells <= MOST_OPEN_WINDOWS => Self::Calendar(calendar),
                _ => return Err(format!("by a calendar a row can be in at most {MOST_OPEN_WINDOWS} windows").into()),
            },
        })
    }

    /// The ends of the first and of the last window that hold a time, where nothing else decides those.
    pub(crate) fn ends(self, time: i64) -> Option<(i64, i64)> {
        match self {
            Self::Hop { size, every } => Some((Hop { size, every }.next_end(time), Hop { size, every }.last_end(time))),
            Self::Calendar(calendar) => Some(calendar.ends(time)),
            Self::Same { .. } | Self::SameCalendar(_) => Some((time + 1, time + 1)),
            Self::Running | Self::Session { .. } | Self::Count { .. } => None,
        }
    }

    /// Whether a row is in several.
    pub fn overlap(self) -> bool {
        matches!(self, Self::Hop { size, every } if size > every) || matches!(self, Self::Calendar(by) if by.cells > 1)
    }

    pub(crate) fn grid(self) -> Option<Grid> {
        match self {
            Self::Hop { size, .. } | Self::Same { size } => Some(Grid::Size(size)),
            Self::Calendar(calendar) | Self::SameCalendar(calendar) => Some(Grid::Calendar(calendar)),
            Self::Running | Self::Session { .. } | Self::Count { .. } => None,
        }
    }
}

/// Windows of `size` that start at each multiple of `every`.
#[derive(Clone, Copy)]
pub struct Hop {
    pub size: i64,
    pub every: i64,
}

impl Hop {
    /// The length of a pane: the longest stretch that no window's bound cuts.
    pub fn pane(self) -> i64 {
        let (mut a, mut b) = (self.size, self.every);
        while b != 0 {
            (a, b) = (b, a % b);
        }
        a
    }

    pub fn pane_of(self, time: i64) -> i64 {
        time - time.rem_euclid(self.pane())
    }

    /// The end of the last window that holds a time.
    pub fn last_end(self, time: i64) -> i64 {
        time - time.rem_euclid(self.every) + self.size
    }

    /// The first end of a window after a time.
    pub fn next_end(self, time: i64) -> i64 {
        self.last_end(time - self.size + self.every)
    }

    pub fn ending(self, end: i64) -> Extent {
        Extent { start: end - self.size, end, index: 0 }
    }
}

/// The window of one result.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Extent {
    pub start: i64,
    pub end: i64,
    /// Of count windows: how many the key has had before. Of a pane for stragglers: how long after its start the first
    /// window that has it ends.
    pub index: i64,
}
