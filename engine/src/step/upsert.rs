//! `source.key`: the owner of a key remembers its row, and sends the old row's removal with the new one.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use foldhash::HashMap;

use crate::codec::{Codec, pick};
use crate::schema::Columns;
use crate::state::{Changes, Emit, Factory, Operator, in_parts};
use crate::table::Order;
use crate::{Outcome, Result, Rows, Tag};

struct Setup {
    columns: Columns,
    key: Vec<usize>,
    keys: Codec,
    rows: Codec,
}

/// A deleted key keeps its entry, so that an earlier row which arrives later does not bring it back.
struct Held {
    row: Arc<[u8]>,
    tag: Tag,
    order: Order,
}

/// Its input has each row's partition and sequence number as two more columns. There, a retraction deletes its key.
struct Upsert {
    setup: Arc<Setup>,
    held: HashMap<Box<[u8]>, Held>,
}

pub fn factory(columns: &Columns, key: &[usize]) -> Result<Factory> {
    let (keys, rows) = (Codec::new(columns.pick(key)?.types())?, Codec::new(columns.types())?);
    let setup = Arc::new(Setup { columns: columns.clone(), key: key.to_vec(), keys, rows });
    Ok(Arc::new(move || Box::new(Upsert { setup: setup.clone(), held: HashMap::default() })))
}

impl Operator for Upsert {
    fn push(&mut self, _: u8, rows: &Rows, _: i64) -> Result<Outcome> {
        let setup = &self.setup;
        let keys = setup.keys.encode(&pick(rows.columns(), &setup.key))?;
        let encoded = setup.rows.encode(&rows.columns()[..setup.columns.width()])?;
        let mut changes = Changes::new();
        for (row, tag) in rows.tags.iter().enumerate() {
            let new =
                Held { row: encoded.get(row).into(), tag: Tag { record: None, ..*tag }, order: Order::of(rows, row) };
            let old = self.held.get(keys.get(row));
            if old.is_some_and(|old| !new.order.replaces(old.order)) {
                continue;
            }
            if old.is_none_or(|old| (&old.row, old.tag) != (&new.row, new.tag)) {
                if let Some(old) = old.filter(|old| !old.tag.retract) {
                    changes.push([&old.row], old.tag.retracting(true));
                }
                if !tag.retract {
                    changes.push([&new.row], *tag);
                }
            }
            self.held.insert(keys.get(row).into(), new);
        }
        Ok(changes.finish([&setup.rows], Some(setup.columns.schema()))?.into())
    }

    fn is_timed(&self) -> bool {
        false
    }

    fn snapshot(&self, emit: &mut Emit) -> Result<()> {
        in_parts(self.held.values(), |part| {
            let mut columns = self.setup.rows.decode(part.iter().map(|held| &*held.row))?;
            let numbers = |number: fn(Order) -> i64| {
                Arc::new(part.iter().map(|held| number(held.order)).collect::<Int64Array>()) as ArrayRef
            };
            columns.extend([numbers(|order| order.partition), numbers(|order| order.sequence)]);
            emit(0, Rows::unnamed(columns, part.iter().map(|held| held.tag).collect())?)
        })
    }

    fn load(&mut self, _: u8, rows: &Rows, watermark: i64) -> Result<()> {
        self.push(0, rows, watermark).map(drop)
    }

    fn entries(&self) -> usize {
        self.held.len()
    }
}
