//! `source.key`: the owner of a key remembers its row, and sends the old row's removal with the new one. It also
//! compares snapshots.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use foldhash::{HashMap, HashSet};

use crate::codec::{Codec, pick};
use crate::schema::Columns;
use crate::state::{Changes, Compare, Emit, Factory, Operator, Tally, in_parts};
use crate::table::Order;
use crate::{Cause, Outcome, Result, Rows, Tag};

struct Setup {
    columns: Columns,
    key: Vec<usize>,
    keys: Codec,
    rows: Codec,
    resumed: bool,
}

/// A deleted key keeps its entry, so that an earlier row which arrives later does not bring it back.
struct Held {
    row: Arc<[u8]>,
    tag: Tag,
    order: Order,
    /// The last snapshot that had the key.
    seen: u32,
}

/// Its input has each row's partition and sequence number as two more columns. There, a retraction deletes its key.
struct Upsert {
    setup: Arc<Setup>,
    held: HashMap<Box<[u8]>, Held>,
    /// Numbers the snapshot at hand.
    round: u32,
    tally: Tally,
}

pub fn factory(columns: &Columns, key: &[usize], resumed: bool) -> Result<Factory> {
    let (keys, rows) = (Codec::of_keys(columns.pick(key)?.types())?, Codec::new(columns.types())?);
    let setup = Arc::new(Setup { columns: columns.clone(), key: key.to_vec(), keys, rows, resumed });
    Ok(Arc::new(move || {
        Box::new(Upsert { setup: setup.clone(), held: HashMap::default(), round: 1, tally: Tally::default() })
    }))
}

impl Operator for Upsert {
    fn push(&mut self, _: u8, rows: &Rows, _: i64) -> Result<Outcome> {
        let setup = &self.setup;
        let keys = setup.keys.encode(&pick(rows.columns(), &setup.key))?;
        let encoded = setup.rows.encode(&rows.columns()[..setup.columns.width()])?;
        let mut changes = Changes::new();
        for (row, tag) in rows.tags.iter().enumerate() {
            let old = self.held.get(keys.get(row));
            let (order, seen) = (Order::of(rows, row), old.map_or(0, |old| old.seen));
            let mut new = Held { row: encoded.get(row).into(), tag: Tag { record: None, ..*tag }, order, seen };
            if old.is_some_and(|old| !new.order.replaces(old.order)) {
                continue;
            }
            if let Some(old) =
                old.filter(|old| (&old.row, old.tag.time, old.tag.retract) == (&new.row, tag.time, tag.retract))
            {
                new.tag = old.tag;
            } else {
                if let Some(old) = old.filter(|old| !old.tag.retract) {
                    // Where the old row was late or the new one is, nothing is taken back.
                    changes.push([&old.row], old.tag.behind(old.tag.watermark.max(tag.watermark)).retracting(true));
                }
                if !tag.retract || (setup.resumed && old.is_none()) {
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
        in_parts(self.held.values(), |part| emit(0, self.input_of(part)?))
    }

    fn load(&mut self, _: u8, rows: &Rows, watermark: i64) -> Result<()> {
        self.push(0, rows, watermark).map(drop)
    }

    fn entries(&self) -> usize {
        self.held.len()
    }

    fn comparer(&mut self) -> Option<&mut dyn Compare> {
        Some(self)
    }
}

impl Upsert {
    /// The input that would give these entries.
    fn input_of(&self, entries: &[&Held]) -> Result<Rows> {
        let mut columns = self.setup.rows.decode(entries.iter().map(|held| &*held.row))?;
        let numbers = |number: fn(Order) -> i64| {
            Arc::new(entries.iter().map(|held| number(held.order)).collect::<Int64Array>()) as ArrayRef
        };
        columns.extend([numbers(|order| order.partition), numbers(|order| order.sequence)]);
        Rows::unnamed(columns, entries.iter().map(|held| held.tag).collect())
    }
}

impl Compare for Upsert {
    fn sift(&mut self, rows: &Rows, repeat: bool) -> Result<Outcome> {
        let (setup, tally) = (&self.setup, &mut self.tally);
        let keys = setup.keys.encode(&pick(rows.columns(), &setup.key))?;
        let encoded = setup.rows.encode(&rows.columns()[..setup.columns.width()])?;
        let (mut changed, mut rejected, mut new) = (Vec::new(), Vec::new(), Vec::new());
        let mut fresh = HashSet::default();
        let (none, mut keyless) = (setup.keys.nulls()?, 0);
        for row in 0..rows.len() {
            // An API's error message would otherwise be a snapshot of one row.
            if keys.get(row) == none {
                rejected.push(Cause::Parse.reject(row, "a row of a snapshot needs a value in its key"));
                keyless += 1;
                continue;
            }
            let old = self.held.get_mut(keys.get(row));
            if old.as_ref().map_or_else(|| !fresh.insert(keys.get(row)), |old| old.seen == self.round) {
                rejected.push(Cause::Duplicate.reject(row, "an earlier row of this snapshot has the same key"));
                continue;
            }
            let same = old.as_ref().filter(|old| !old.tag.retract).map(|old| *old.row == *encoded.get(row));
            tally.inserted += i64::from(same.is_none());
            tally.updated += i64::from(same == Some(false));
            let copies = if same == Some(true) { 2 * usize::from(repeat) } else { 1 };
            changed.extend(std::iter::repeat_n(row as u32, copies));
            match old {
                Some(old) => old.seen = self.round,
                None => new.push(row),
            }
        }
        // Until its row is pushed, a new key counts as seen and deleted.
        let (nothing, tag): (Arc<[u8]>, _) = (Arc::default(), Tag::at(0).retracting(true));
        let entry = |row| Held { row: nothing.clone(), tag, order: Order::of(rows, row), seen: self.round };
        self.held.extend(new.into_iter().map(|row| (keys.get(row).into(), entry(row))));
        tally.compared += rows.len() as i64 - keyless;
        tally.duplicates += rejected.len() as i64 - keyless;
        let mut rows = if repeat { rows.take(&changed)? } else { rows.clone().keep(&changed)? };
        rows.tags.iter_mut().zip(changed.windows(2)).for_each(|(tag, pair)| tag.retract |= pair[0] == pair[1]);
        Ok(Outcome { rows, rejected })
    }

    fn conclude(&mut self, whole: bool) -> Result<Vec<Rows>> {
        // Snapshots come in order, so no earlier row can bring a deleted key back.
        self.held.retain(|_, held| !held.tag.retract);
        let mut deletions = Vec::new();
        in_parts(self.held.values().filter(|held| whole && held.seen != self.round), |part| {
            let mut rows = self.input_of(part)?;
            rows.tags.iter_mut().for_each(|tag| tag.retract = true);
            deletions.push(rows);
            Ok(())
        })?;
        self.tally.deleted = deletions.iter().map(|rows| rows.len() as i64).sum();
        self.round += 1;
        Ok(deletions)
    }

    fn tally(&mut self) -> &mut Tally {
        &mut self.tally
    }
}
