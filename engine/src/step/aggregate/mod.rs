//! `aggregate`. Rows pass `prepare`, which evaluates keys and arguments, then perhaps a [`Combiner`] before the
//! shuffle, then the operator, and then `finish`, which evaluates `select` on the aggregates.
//!
//! Two things vary. *Windows* decide which slots a row joins and when they close. A *store* holds each slot's
//! aggregates: as partial states that merge, or, where rows must also leave, as cells that can be taken back.

mod calls;
mod cells;
mod combine;
mod counted;
mod fixed;
mod median;
mod partials;
mod sessions;
mod slide;
mod slots;
mod sum;
mod windowed;

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, TimestampMicrosecondArray};
use arrow::datatypes::DataType;
use datafusion::logical_expr::LogicalPlan;
use serde::{Deserialize, Serialize};
use tailrace_api::Window;

use super::Project;
use super::late::Reach;
use crate::codec::Codec;
use crate::schema::{Columns, quoted, timestamp};
use crate::sql::{self, INPUT, Scope};
use crate::state::{Factory, Operator};
use crate::time::calendar::Calendar;
use crate::{Clock, Rejection, Result, Rows, Tag};
use calls::Calls;
pub use combine::Combiner;
use fixed::Hop;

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
    fn overlap(self) -> bool {
        matches!(self, Self::Hop { size, every } if size > every) || matches!(self, Self::Calendar(by) if by.cells > 1)
    }

    pub(crate) fn grid(self) -> Option<Grid> {
        match self {
            Self::Hop { size, .. } | Self::Same { size } => Some(Grid::Size(size)),
            Self::Calendar(calendar) | Self::SameCalendar(calendar) => Some(Grid::Calendar(calendar)),
            Self::Running | Self::Session { .. } | Self::Count { .. } => None,
        }
    }

    /// Why a row misses windows that its own partition had left open. That happens after the partition was idle.
    fn overtaken(self, row: usize, tag: &Tag, watermark: i64) -> Option<Rejection> {
        let (open_until, _) = self.ends(tag.time.max(tag.watermark)).filter(|_| tag.time < watermark)?;
        Some(Reach::Window(self).judge(row, tag.time, watermark).filter(|_| open_until <= watermark)?.0)
    }
}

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

pub struct Aggregate {
    setup: Arc<Setup>,
    pub prepare: Project,
    pub finish: Project,
    pub output: Columns,
}

struct Setup {
    plan: AggregatePlan,
    keys: Codec,
    calls: Calls,
    inputs: Codec,
    states: Codec,
    /// The arguments of each call.
    arguments: Vec<Arc<Codec>>,
    /// The operator's results: the keys, the aggregates, the window.
    results: Codec,
}

/// The window of one result.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Extent {
    start: i64,
    end: i64,
    /// Of count windows: how many the key has had before. Of a pane for stragglers: how long after its start the first
    /// window that has it ends.
    index: i64,
}

impl Aggregate {
    pub fn new(plan: &AggregatePlan, clock: &Clock) -> Result<Self> {
        let keys = plan.input.pick(&plan.by)?;
        let by: Vec<String> = keys.names().map(quoted).collect();
        let items = by.iter().cloned().chain([sql::list(sql::parse_select(&plan.select)?)]);
        let grouping = if by.is_empty() { String::new() } else { format!("GROUP BY {}", sql::list(&by)) };
        let query = format!("SELECT {} FROM {INPUT} {grouping}", sql::list(items));
        let logical = sql::optimize(Scope::new(&plan.input, clock).plan(&query)?, [])?;
        let logical = sql::widen(sql::merged(logical)?)?;
        if plan.keyed {
            sql::require_stable(&logical)?;
        }
        let (select, aggregate) = match &logical {
            LogicalPlan::Projection(select)
                if let LogicalPlan::Aggregate(aggregate) = select.input.as_ref()
                    && !aggregate.aggr_expr.is_empty()
                    && matches!(*aggregate.input, LogicalPlan::TableScan(_)) =>
            {
                (select, aggregate)
            }
            _ => return Err("select must be a list of aggregates, such as sum(amount) AS total".into()),
        };
        let calls = Calls::new(&aggregate.aggr_expr, aggregate.input.schema())?;
        let prepare = Project::new(plan.by.iter().copied().map(Project::column).chain(calls.inputs.iter().cloned()));

        let window = window_columns(plan);
        let results = Codec::new(keys.types().chain(calls.types()).chain(window.iter().map(|(_, kind)| kind.clone())))?;
        let mut expressions = sql::physicals(&select.expr, select.input.schema())?;
        let mut columns: Vec<_> = Columns::of(logical.schema().as_arrow())?.iter_zoned().collect();
        let window_at = results.width() - window.len()..results.width();
        expressions.splice(by.len()..by.len(), window_at.map(Project::column));
        columns.splice(by.len()..by.len(), window);
        let output = Columns::new(columns)?;
        let arguments = calls.all.iter().map(|call| Codec::new(call.argument_types.clone()).map(Arc::new));
        let setup = Arc::new(Setup {
            plan: plan.clone(),
            keys: Codec::of_keys(keys.types())?,
            inputs: Codec::new(calls.input_types.clone())?,
            states: Codec::new(calls.state_types.clone())?,
            arguments: arguments.collect::<Result<_>>()?,
            calls,
            results,
        });
        Ok(Self { setup, prepare, finish: Project::new(expressions).named(output.clone()), output })
    }

    /// How many leading columns of the output tell its updates apart.
    pub fn key_width(&self) -> usize {
        let plan = &self.setup.plan;
        plan.by.len() + usize::from(plan.window != Windowing::Running)
    }

    /// The types of the aggregates' arguments.
    pub fn argument_types(&self) -> &[DataType] {
        &self.setup.calls.input_types
    }

    pub fn combines(&self) -> bool {
        self.setup.combines()
    }

    pub fn combiner(&self) -> Combiner {
        Combiner::new(self.setup.clone())
    }

    pub fn factory(&self) -> Factory {
        let setup = self.setup.clone();
        Arc::new(move || -> Box<dyn Operator> {
            match setup.plan.window {
                Windowing::Hop { size, every } if size > every && !setup.plan.updates && setup.takes_back() => {
                    Box::new(slide::Slide::new(setup.clone(), Hop { size, every }))
                }
                _ => Box::new(windowed::Windowed::new(setup.clone())),
            }
        })
    }
}

fn window_columns(plan: &AggregatePlan) -> Vec<(String, DataType)> {
    let bounds = [("window_start".to_owned(), timestamp()), ("window_end".to_owned(), timestamp())];
    match plan.window {
        Windowing::Running => Vec::new(),
        Windowing::Count { .. } if plan.updates => [&[("window_index".into(), DataType::Int64)], &bounds[..]].concat(),
        _ => bounds.into(),
    }
}

impl Setup {
    /// Whether it uses cells: rows are retracted, or a median would otherwise be computed again and again.
    fn takes_back(&self) -> bool {
        match self.plan.window {
            Windowing::Session { .. } | Windowing::Count { .. } => false,
            Windowing::Hop { size, every } if size > every => self.plan.keyed || self.calls.have_median(),
            _ => self.plan.keyed || (self.plan.updates && self.calls.have_median()),
        }
    }

    /// Whether the operator is given partial states rather than rows.
    fn combines(&self) -> bool {
        let by_row = matches!(self.plan.window, Windowing::Session { .. } | Windowing::Count { .. });
        self.plan.shuffled && !by_row && !self.takes_back()
    }

    fn results<'a>(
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
