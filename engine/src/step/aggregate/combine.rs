//! Aggregates a transaction's rows before the shuffle, so that a key and pane cross it once.

use std::sync::Arc;

use arrow::array::{AsArray, Int64Array};
use arrow::datatypes::Int64Type;
use datafusion::logical_expr::EmitTo;
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;

use super::calls::Accumulators;
use super::{Hop, Setup, Windowing};
use crate::rows::unnamed;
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
            Windowing::Same { .. } => tag.time,
            _ => 0,
        };
        let mut keys = keys.to_vec();
        keys.push(Arc::new(rows.tags.iter().map(pane).collect::<Int64Array>()));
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

    /// Whether it should not wait for the commit: it has many groups, or a state that is a list could outgrow a message.
    pub fn is_full(&self) -> bool {
        let grows = self.setup.calls.state_types.iter().any(|kind| kind.is_nested());
        (grows && self.rows > 20_000) || self.open.as_ref().is_some_and(|(values, _)| values.len() > 250_000)
    }

    /// The keys with their partial states. Each has the start of its pane as its time.
    pub fn flush(&mut self) -> Result<Rows> {
        let Some((mut values, accumulators)) = self.open.take() else { return Ok(Rows::none()) };
        self.rows = 0;
        let mut columns = values.emit(EmitTo::All)?;
        let panes = columns.pop().ok_or("the groups have no pane")?;
        columns.extend(accumulators.states(&self.setup.calls)?);
        Rows::unnamed(columns, panes.as_primitive::<Int64Type>().values().iter().map(|&pane| Tag::at(pane)).collect())
    }
}
