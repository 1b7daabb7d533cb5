//! Aggregates from which a row can be taken back. The common ones cost only the rows that enter and leave; any other
//! keeps its arguments and is computed anew.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use arrow::datatypes::DataType;
use datafusion::logical_expr::EmitTo;
use foldhash::HashMap;

use super::calls::Call;
use super::cell::{Cell, Move, count, grown};
use super::setup::Setup;
use super::slots::{Due, Store};
use super::{median, sum};
use crate::codec::Codec;
use crate::schema::convert;
use crate::state::{Emit, in_parts};
use crate::{Result, Rows, Tag};

/// All aggregates of a step.
pub struct Cells {
    setup: Arc<Setup>,
    cells: Vec<Box<dyn Cell>>,
}

impl Cells {
    pub(super) fn new(setup: Arc<Setup>) -> Self {
        let cell = |(call, codec): (&Call, &Arc<Codec>)| -> Box<dyn Cell> {
            let bag = |pick| Box::new(Bag { codec: codec.clone(), pick, groups: Vec::new() });
            match (call.plain_name(), &call.argument_types[0]) {
                (Some("count"), _) => Box::new(Count(Vec::new())),
                (Some(name @ ("sum" | "avg")), DataType::Float64) => Box::new(sum::Floats::new(name == "avg")),
                (Some(name @ ("sum" | "avg")), DataType::Decimal128(..) | DataType::Decimal256(..)) => {
                    Box::new(sum::Decimals::new(name == "avg"))
                }
                (Some("median"), DataType::Float64 | DataType::Float32) => Box::<median::Medians<i64>>::default(),
                (Some("median"), DataType::Decimal128(..)) => Box::<median::Medians<i128>>::default(),
                (Some("min"), _) => bag(Pick::First),
                (Some("max"), _) => bag(Pick::Last),
                _ => bag(Pick::All),
            }
        };
        Self { cells: setup.calls.all.iter().zip(&setup.arguments).map(cell).collect(), setup }
    }

    pub fn apply(&mut self, inputs: &[ArrayRef], rows: usize, moves: &[Move]) -> Result<()> {
        for (call, cell) in self.setup.calls.all.iter().zip(&mut self.cells) {
            let arguments = call.arguments(inputs, rows)?;
            match call.filter.map(|filter| inputs[filter].as_boolean()) {
                None => cell.apply(&arguments, moves)?,
                Some(filter) => {
                    let passing = moves.iter().filter(|(row, ..)| filter.is_valid(*row) && filter.value(*row));
                    cell.apply(&arguments, &passing.copied().collect::<Vec<_>>())?;
                }
            }
        }
        Ok(())
    }

    pub fn values(&mut self, groups: &[usize]) -> Result<Vec<ArrayRef>> {
        let calls = self.setup.calls.all.iter().zip(&mut self.cells);
        calls.map(|(call, cell)| convert(&cell.values(call, groups)?, &call.kind())).collect()
    }

    pub fn clear(&mut self, group: usize) {
        self.cells.iter_mut().for_each(|cell| cell.clear(group));
    }
}

struct Count(Vec<i64>);

impl Cell for Count {
    fn apply(&mut self, arguments: &[ArrayRef], moves: &[Move]) -> Result<()> {
        let nulls: Vec<_> = arguments.iter().filter_map(|argument| argument.logical_nulls()).collect();
        for &(_, group, leaves) in moves.iter().filter(|(row, ..)| nulls.iter().all(|nulls| nulls.is_valid(*row))) {
            *grown(&mut self.0, group) += if leaves { -1 } else { 1 };
        }
        Ok(())
    }

    fn values(&mut self, _: &Call, groups: &[usize]) -> Result<ArrayRef> {
        Ok(Arc::new(groups.iter().map(|&group| *grown(&mut self.0, group)).collect::<Int64Array>()))
    }

    fn clear(&mut self, group: usize) {
        *grown(&mut self.0, group) = 0;
    }
}

#[derive(PartialEq)]
enum Pick {
    First,
    Last,
    All,
}

/// Each group's arguments, sorted.
struct Bag {
    codec: Arc<Codec>,
    pick: Pick,
    groups: Vec<BTreeMap<Box<[u8]>, u32>>,
}

impl Cell for Bag {
    fn apply(&mut self, arguments: &[ArrayRef], moves: &[Move]) -> Result<()> {
        let rows = self.codec.encode(arguments)?;
        for &(row, group, leaves) in
            moves.iter().filter(|(row, ..)| self.pick == Pick::All || arguments[0].is_valid(*row))
        {
            count(grown(&mut self.groups, group), rows.get(row).into(), leaves);
        }
        Ok(())
    }

    fn values(&mut self, call: &Call, groups: &[usize]) -> Result<ArrayRef> {
        grown(&mut self.groups, groups.iter().copied().max().unwrap_or(0));
        let (nulls, bags) = (self.codec.nulls()?, groups.iter().map(|&group| &self.groups[group]));
        if self.pick != Pick::All {
            let ends =
                bags.map(|bag| if self.pick == Pick::First { bag.keys().next() } else { bag.keys().next_back() });
            return Ok(self.codec.decode(ends.map(|end| end.map_or(&*nulls, |end| end)))?.remove(0));
        }
        // Each group also gets a row that is filtered out, so that an empty one has its value too.
        let (mut rows, mut owners, mut real) = (Vec::new(), Vec::new(), Vec::new());
        for (owner, bag) in bags.enumerate() {
            let copies = bag.iter().flat_map(|(row, &copies)| std::iter::repeat_n(Some(&**row), copies as usize));
            for row in copies.chain(bag.is_empty().then_some(None)) {
                rows.push(row.unwrap_or(&nulls));
                owners.push(owner);
                real.push(row.is_some());
            }
        }
        Ok(call
            .accumulate(&self.codec.decode(rows)?, &owners, Some(&real.into()), groups.len())?
            .evaluate(EmitTo::All)?)
    }

    fn clear(&mut self, group: usize) {
        grown(&mut self.groups, group).clear();
    }
}

/// The store for rows that can be taken back: cells, beside the rows themselves for snapshots.
pub struct Reversible {
    cells: Cells,
    rows: Vec<HashMap<Box<[u8]>, u32>>,
}

impl Reversible {
    pub(super) fn new(setup: Arc<Setup>) -> Self {
        Self { cells: Cells::new(setup), rows: Vec::new() }
    }
}

impl Store for Reversible {
    fn add(&mut self, slots: &[usize], rows: &Rows) -> Result<()> {
        let encoded = self.cells.setup.inputs.encode(rows.columns())?;
        let mut moves = Vec::with_capacity(slots.len());
        for (row, (&slot, tag)) in slots.iter().zip(&rows.tags).enumerate() {
            let held = grown(&mut self.rows, slot);
            match (held.get_mut(encoded.get(row)), tag.retract) {
                (None, true) => continue,
                (None, false) => drop(held.insert(encoded.get(row).into(), 1)),
                (Some(1), true) => drop(held.remove(encoded.get(row))),
                (Some(copies), retract) => *copies = if retract { *copies - 1 } else { *copies + 1 },
            }
            moves.push((row, slot, tag.retract));
        }
        self.cells.apply(rows.columns(), rows.len(), &moves)
    }

    fn absorb(&mut self, _: usize, _: usize) -> Result<()> {
        Err("sessions do not take rows back".into())
    }

    fn is_empty(&self, slot: usize) -> bool {
        self.rows.get(slot).is_none_or(HashMap::is_empty)
    }

    fn values(&mut self, due: &[Due]) -> Result<Vec<ArrayRef>> {
        self.cells.values(&due.iter().map(|due| due.slots[0]).collect::<Vec<_>>())
    }

    fn clear(&mut self, slot: usize) {
        self.cells.clear(slot);
        self.rows.get_mut(slot).map(std::mem::take);
    }

    fn snapshot(&self, part: u8, emit: &mut Emit) -> Result<()> {
        let rows = self.rows.iter().zip(0..).flat_map(|(held, slot)| {
            held.iter().flat_map(move |(row, &copies)| std::iter::repeat_n((slot, &**row), copies as usize))
        });
        in_parts(rows, |rows| {
            let columns = self.cells.setup.inputs.decode(rows.iter().map(|(_, row)| *row))?;
            emit(part, Rows::unnamed(columns, rows.iter().map(|(slot, _)| Tag::at(*slot)).collect())?)
        })
    }

    fn load(&mut self, slots: &[usize], rows: &Rows) -> Result<()> {
        self.add(slots, rows)
    }
}
