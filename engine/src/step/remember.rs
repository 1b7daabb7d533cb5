//! Follows a step that may answer differently the second time, such as a look-up, on a keyed stream. It remembers what
//! each row gave, so that the row's removal takes back exactly that.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch, UInt32Array, UInt64Array, new_null_array};
use arrow::compute::take;
use arrow::datatypes::UInt64Type;
use foldhash::HashMap;

use crate::codec::Codec;
use crate::schema::Columns;
use crate::sql::Mapped;
use crate::state::{Changes, Emit, Factory, Operator, in_parts};
use crate::{Outcome, Rejection, Result, Rows, Tag, stable};

/// The input row's identity in two halves, and whether this row stands for the input row or is one of its results.
const LEADING: usize = 3;

type Identity = (u64, u64);
type Results = Vec<(Arc<[u8]>, i64)>;

/// Runs `step` on the rows that are no removals, and arranges the results as the operator takes them.
pub fn prepare<E: From<crate::Error>>(
    rows: &Rows,
    output: &Columns,
    step: impl FnOnce(&RecordBatch) -> Result<Mapped, E>,
) -> Result<Outcome, E> {
    let added: Vec<u32> = (0..rows.len() as u32).filter(|&row| !rows.tags[row as usize].retract).collect();
    let mapped = step(&rows.take(&added)?.batch)?;
    let mut results = mapped.from.iter().map(|&row| added[row as usize] as usize).zip(0u32..).peekable();
    let mut lines: Vec<(usize, Option<u32>)> = Vec::new();
    for row in 0..rows.len() {
        lines.push((row, None));
        lines.extend(std::iter::from_fn(|| results.next_if(|(from, _)| *from == row)).map(|(_, at)| (row, Some(at))));
    }
    let (high, low) = stable::identities(rows.columns(), rows.len())?;
    let mut columns = leading(lines.iter().map(|&(row, result)| ((high[row], low[row]), result.is_none())));
    let positions: UInt32Array = lines.iter().map(|(_, result)| *result).collect();
    for (column, kind) in output.types().enumerate() {
        columns.push(match mapped.from.is_empty() {
            true => new_null_array(&kind, lines.len()),
            false => take(mapped.batch.column(column), &positions, None).map_err(crate::Error::from)?,
        });
    }
    let rejected = mapped.rejected.into_iter().map(|fault| Rejection { row: added[fault.row as usize], ..fault });
    let tags = lines.iter().map(|(row, _)| rows.tags[*row]).collect();
    Ok(Outcome { rows: Rows::unnamed(columns, tags)?, rejected: rejected.collect() })
}

fn leading(lines: impl Iterator<Item = (Identity, bool)>) -> Vec<ArrayRef> {
    let ((high, low), heads): ((Vec<u64>, Vec<u64>), Vec<bool>) = lines.unzip();
    vec![Arc::new(UInt64Array::from(high)), Arc::new(UInt64Array::from(low)), Arc::new(BooleanArray::from(heads))]
}

struct Remember {
    setup: Arc<(Columns, Codec)>,
    /// A stream that has lost its key can hold the same row more than once.
    held: HashMap<Identity, Vec<Results>>,
}

pub fn factory(output: &Columns) -> Result<Factory> {
    let setup = Arc::new((output.clone(), Codec::new(output.types())?));
    Ok(Arc::new(move || Box::new(Remember { setup: setup.clone(), held: HashMap::default() })))
}

impl Operator for Remember {
    fn push(&mut self, _: u8, rows: &Rows, _: i64) -> Result<Outcome> {
        let (output, codec) = &*self.setup;
        let half = |column: usize| rows.batch.column(column).as_primitive::<UInt64Type>();
        let encoded = codec.encode(&rows.columns()[LEADING..])?;
        let mut changes = Changes::new();
        for (row, tag) in rows.tags.iter().enumerate() {
            let identity = (half(0).value(row), half(1).value(row));
            let copies = self.held.entry(identity).or_default();
            if tag.retract {
                for (result, time) in copies.pop().unwrap_or_default() {
                    changes.push([&result], Tag::at(time).behind(tag.watermark).retracting(true));
                }
            } else if rows.batch.column(2).as_boolean().value(row) {
                copies.push(Results::new());
            } else if let Some(results) = copies.last_mut() {
                let result = encoded.get(row).into();
                changes.push([&result], *tag);
                results.push((result, tag.time));
            }
            if copies.is_empty() {
                self.held.remove(&identity);
            }
        }
        Ok(changes.finish([codec], Some(output.schema()))?.into())
    }

    fn is_timed(&self) -> bool {
        false
    }

    fn snapshot(&self, emit: &mut Emit) -> Result<()> {
        let codec = &self.setup.1;
        let nulls = codec.nulls()?;
        let copies = self.held.iter().flat_map(|(identity, copies)| copies.iter().map(move |copy| (*identity, copy)));
        let lines = copies.flat_map(|(identity, results)| {
            [None].into_iter().chain(results.iter().map(Some)).map(move |result| (identity, result))
        });
        in_parts(lines, |part| {
            let mut columns = leading(part.iter().map(|(identity, result)| (*identity, result.is_none())));
            columns.extend(codec.decode(part.iter().map(|(_, result)| result.map_or(&*nulls, |(row, _)| row)))?);
            let tags = part.iter().map(|(_, result)| Tag::at(result.map_or(0, |(_, time)| *time)));
            emit(0, Rows::unnamed(columns, tags.collect())?)
        })
    }

    fn load(&mut self, _: u8, rows: &Rows, watermark: i64) -> Result<()> {
        self.push(0, rows, watermark).map(drop)
    }

    fn entries(&self) -> usize {
        self.held.len()
    }
}
