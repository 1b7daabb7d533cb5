//! `unnest`: a row for each item of a list, and a column for each field of a struct.

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array, make_array};
use arrow::buffer::NullBuffer;
use arrow::compute::{cast, take};
use arrow::datatypes::DataType;
use datafusion::logical_expr;

use super::traced::Traced;
use crate::Result;
use crate::rows::unnamed;

enum Output {
    Repeat(usize),
    Items(usize),
    Field(usize, usize),
}

pub struct Unnest(Vec<Output>);

impl Unnest {
    pub fn new(plan: &logical_expr::Unnest) -> Result<Self> {
        if plan.list_type_columns.iter().any(|(_, list)| list.depth > 1) {
            return Err("unnest one level at a time, in a subquery or a step of its own".into());
        }
        let output = |(position, &column): (usize, &usize)| {
            if plan.list_type_columns.iter().any(|(list, _)| *list == column) {
                Output::Items(column)
            } else if plan.struct_type_columns.contains(&column) {
                Output::Field(column, plan.dependency_indices[..position].iter().filter(|&&c| c == column).count())
            } else {
                Output::Repeat(column)
            }
        };
        Ok(Self(plan.dependency_indices.iter().enumerate().map(output).collect()))
    }

    pub fn source_of(&self, column: usize) -> Option<usize> {
        if let Output::Repeat(source) = self.0[column] { Some(source) } else { None }
    }

    pub fn multiplies(&self) -> bool {
        self.0.iter().any(|output| matches!(output, Output::Items(_)))
    }

    /// Several lists run side by side, and the shorter ones are filled up with nulls.
    pub fn run(&self, rows: &Traced) -> Result<Traced> {
        let mut columns = rows.batch.columns().to_vec();
        let mut lengths = vec![usize::from(!self.multiplies()); rows.from.len()];
        for output in &self.0 {
            let &Output::Items(column) = output else { continue };
            if let DataType::LargeList(item) | DataType::FixedSizeList(item, _) = columns[column].data_type() {
                columns[column] = cast(&columns[column], &DataType::List(item.clone()))?;
            }
            let list = columns[column].as_list_opt::<i32>().ok_or("only a list or a struct can be unnested")?;
            for (row, length) in lengths.iter_mut().enumerate().filter(|(row, _)| list.is_valid(*row)) {
                *length = (*length).max(list.value_length(row) as usize);
            }
        }
        let items = || lengths.iter().enumerate().flat_map(|(row, &length)| (0..length).map(move |item| (row, item)));
        let repeats: UInt32Array = items().map(|(row, _)| row as u32).collect();
        let array = |output: &Output| -> Result<ArrayRef> {
            Ok(match *output {
                Output::Repeat(column) => take(&columns[column], &repeats, None)?,
                Output::Field(column, field) => {
                    let (parent, child) = (&columns[column], columns[column].as_struct().column(field));
                    let nulls = NullBuffer::union(parent.nulls(), child.nulls());
                    take(&make_array(child.to_data().into_builder().nulls(nulls).build()?), &repeats, None)?
                }
                Output::Items(column) => {
                    let list = columns[column].as_list::<i32>();
                    let position = |(row, item): (usize, usize)| {
                        let present = list.is_valid(row) && item < list.value_length(row) as usize;
                        present.then(|| list.value_offsets()[row] as u32 + item as u32)
                    };
                    take(list.values(), &items().map(position).collect::<UInt32Array>(), None)?
                }
            })
        };
        let from: Vec<u32> = items().map(|(row, _)| rows.from[row]).collect();
        Ok(Traced { batch: unnamed(self.0.iter().map(array).collect::<Result<_>>()?, from.len())?, from })
    }
}
