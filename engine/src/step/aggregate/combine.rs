//! Aggregates a transaction's rows before the shuffle, so that a key and pane cross it once.

use std::sync::Arc;

use arrow::array::{AsArray, Int64Array};
use arrow::datatypes::Int64Type;
use datafusion::logical_expr::EmitTo;
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;

use super::calls::Accumulators;
use super::setup::Setup;
use crate::rows::unnamed;
use crate::schema::floats;
use crate::step::window::{Hop, Windowing};
use crate::time::DAWN;
use crate::{Result, Rows, Tag};

pub struct Combiner {
    setup: Arc<Setup>,
    open: Option<(Box<dyn GroupValues>, Accumulators)>,
    groups: Vec<usize>,
    rows: usize,
}

impl Combiner {
    pub(super) fn new(setup: Arc<Setup>) -> Self {
        Self { setup, open: None, groups: Vec::new(), rows: 0 }
    }

    /// Takes prepared rows.
    pub fn push(&mut self, rows: &Rows) -> Result<()> {
        let (keys, inputs) = rows.columns().split_at(self.setup.keys.width());
        let pane = |tag: &Tag| match self.setup.plan.window {
            Windowing::Hop { size, every } => Hop { size, every }.pane_of(tag.time),
            Windowing::Calendar(calendar) => calendar.cell_of(tag.time),
            Windowing::Same { .. } | Windowing::SameCalendar(_) => tag.time,
            _ => 0,
        };
        let mut keys: Vec<_> = keys.iter().map(floats::as_key).collect();
        keys.push(Arc::new(rows.tags.iter().map(pane).collect::<Int64Array>()));
        // Rows that have missed some of their windows are combined apart.
        let window = self.setup.plan.window;
        if window.overlap() {
            let has_missed = |tag: &&Tag| {
                tag.watermark != DAWN && window.ends(tag.time).is_some_and(|(first, _)| first <= tag.watermark)
            };
            let met = |tag| Some(tag).filter(has_missed).map_or(DAWN, |tag| tag.watermark);
            keys.push(Arc::new(rows.tags.iter().map(met).collect::<Int64Array>()));
        }
        let (values, accumulators) = match &mut self.open {
            Some(open) => open,
            closed => {
                let values = new_group_values(unnamed(keys.clone(), rows.len())?.schema(), &GroupOrdering::None)?;
                closed.insert((values, self.setup.calls.accumulators()?))
            }
        };
        self.rows += rows.len();
        values.intern(&keys, &mut self.groups)?;
        accumulators.update(&self.setup.calls, inputs, &self.groups, values.len())
    }

    /// Whether it should not wait for the commit: it has many groups, or a state that is a list has grown long.
    pub fn is_full(&self) -> bool {
        let grows = self.setup.calls.state_types.iter().any(|kind| kind.is_nested());
        (grows && self.rows > 20_000) || self.open.as_ref().is_some_and(|(values, _)| values.len() > 250_000)
    }

    /// The keys with their partial states. Each has the start of its pane as its time.
    pub fn flush(&mut self) -> Result<Rows> {
        let Some((mut values, accumulators)) = self.open.take() else { return Ok(Rows::none()) };
        self.rows = 0;
        let mut columns = values.emit(EmitTo::All)?;
        let times = columns.split_off(self.setup.keys.width());
        let number = |column: usize, row: usize| {
            times.get(column).map_or(DAWN, |times| times.as_primitive::<Int64Type>().value(row))
        };
        columns.extend(accumulators.states(&self.setup.calls)?);
        Rows::unnamed(columns, (0..times[0].len()).map(|row| Tag::at(number(0, row)).behind(number(1, row))).collect())
    }
}
