//! Hopping windows that slide: cells hold the present window, and each hop adds the panes that enter and takes back
//! those that leave. A pane keeps its rows as columns, at four bytes a row besides the arguments.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::ArrayRef;
use foldhash::HashMap;

use super::cell::{Move, grown};
use super::cells::Cells;
use super::setup::Setup;
use crate::state::{Emit, Key, Operator};
use crate::step::late::Reach;
use crate::step::window::Hop;
use crate::time::DAWN;
use crate::{Outcome, Result, Rows, Tag};

/// Marks a row that takes back an earlier one.
const RETRACT: u32 = 1 << 31;

struct Chunk {
    inputs: Vec<ArrayRef>,
    groups: Vec<u32>,
}

#[derive(Default)]
struct Group {
    key: Option<Key>,
    /// Its rows in all panes.
    held: usize,
    /// Its rows in the cells, less those taken back.
    inside: i64,
}

pub struct Slide {
    setup: Arc<Setup>,
    hop: Hop,
    ids: HashMap<Key, u32>,
    groups: Vec<Group>,
    free: Vec<u32>,
    panes: BTreeMap<i64, Vec<Chunk>>,
    /// Rows that have missed some of their windows: by the end of the first that has them, and their pane.
    stragglers: BTreeMap<(i64, i64), Vec<Chunk>>,
    /// The panes before this time are in the cells.
    entered: i64,
    cells: Cells,
    held: usize,
}

impl Chunk {
    fn join(chunks: &[Self]) -> Result<Self> {
        let column = |column: usize| {
            let parts: Vec<_> = chunks.iter().map(|chunk| chunk.inputs[column].as_ref()).collect();
            Ok(arrow::compute::concat(&parts)?)
        };
        let inputs = (0..chunks[0].inputs.len()).map(column).collect::<Result<_>>()?;
        Ok(Self { inputs, groups: chunks.iter().map(|chunk| &chunk.groups[..]).collect::<Vec<_>>().concat() })
    }

    /// Moves its rows into the cells, or undoes that.
    fn apply(&self, cells: &mut Cells, groups: &mut [Group], undo: bool) -> Result<()> {
        let step = |(row, &entry): (usize, &u32)| (row, (entry & !RETRACT) as usize, (entry & RETRACT != 0) != undo);
        let mut moves: Vec<Move> = self.groups.iter().enumerate().map(step).collect();
        if undo {
            moves.reverse();
        }
        moves.iter().for_each(|&(_, group, leaves)| groups[group].inside += if leaves { -1 } else { 1 });
        cells.apply(&self.inputs, moves.len(), &moves)
    }
}

impl Slide {
    pub(super) fn new(setup: Arc<Setup>, hop: Hop) -> Self {
        let (cells, panes, ids) = (Cells::new(setup.clone()), BTreeMap::new(), HashMap::default());
        let (groups, free, stragglers) = Default::default();
        Self { setup, hop, ids, groups, free, panes, stragglers, entered: i64::MIN, cells, held: 0 }
    }

    fn hold(&mut self, key: &[u8]) -> u32 {
        let id = self.ids.get(key).copied().unwrap_or_else(|| {
            let (id, key) = (self.free.pop().unwrap_or(self.groups.len() as u32), Key::from(key));
            grown(&mut self.groups, id as usize).key = Some(key.clone());
            self.ids.insert(key, id);
            id
        });
        self.groups[id as usize].held += 1;
        self.held += 1;
        id
    }

    fn release(&mut self, chunk: &Chunk) {
        self.held -= chunk.groups.len();
        for id in chunk.groups.iter().map(|entry| entry & !RETRACT) {
            let group = &mut self.groups[id as usize];
            group.held -= 1;
            if group.held == 0 {
                std::mem::take(group).key.map(|key| self.ids.remove(&key));
                self.cells.clear(id as usize);
                self.free.push(id);
            }
        }
    }

    fn add(&mut self, start: i64, chunk: Chunk) -> Result<()> {
        if start < self.entered {
            chunk.apply(&mut self.cells, &mut self.groups, false)?;
        }
        self.panes.entry(start).or_default().push(chunk);
        Ok(())
    }

    fn window(&mut self, end: i64) -> Result<Rows> {
        while let Some(due) = self.stragglers.first_entry().filter(|first| first.key().0 <= end) {
            let ((_, start), chunks) = due.remove_entry();
            chunks.into_iter().try_for_each(|chunk| self.add(start, chunk))?;
        }
        for chunks in self.panes.range_mut(self.entered.min(end)..end).map(|(_, chunks)| chunks) {
            *chunks = vec![Chunk::join(chunks)?];
            chunks[0].apply(&mut self.cells, &mut self.groups, false)?;
        }
        self.entered = end;
        let present: Vec<usize> = (0..self.groups.len()).filter(|&group| self.groups[group].inside > 0).collect();
        let results = if present.is_empty() {
            Rows::none()
        } else {
            let keys = present.iter().filter_map(|&group| self.groups[group].key.as_deref());
            self.setup.results(keys, self.cells.values(&present)?, &vec![self.hop.ending(end); present.len()])?
        };
        while let Some(pane) = self.panes.first_entry().filter(|pane| self.hop.last_end(*pane.key()) <= end) {
            for chunk in pane.remove().iter().rev() {
                chunk.apply(&mut self.cells, &mut self.groups, true)?;
                self.release(chunk);
            }
        }
        Ok(results)
    }
}

impl Operator for Slide {
    fn push(&mut self, _: u8, rows: &Rows, watermark: i64) -> Result<Outcome> {
        let width = self.setup.keys.width();
        let keys = self.setup.keys.encode(&rows.columns()[..width])?;
        let inputs = rows.batch.project(&(width..rows.batch.num_columns()).collect::<Vec<_>>())?;
        let (mut panes, mut rejected) = (BTreeMap::<(i64, i64), (Vec<u32>, Vec<u32>)>::new(), Vec::new());
        for (row, tag) in rows.tags.iter().enumerate() {
            let (window, closed) = (self.setup.plan.window, watermark.max(tag.watermark));
            if self.hop.last_end(tag.time) <= closed {
                rejected.extend(Reach::Window(window).judge(row, tag.time, closed).map(|(rejection, _)| rejection));
                continue;
            }
            rejected.extend(window.overtaken(row, tag, watermark));
            let first = if self.hop.next_end(tag.time) <= closed { self.hop.next_end(closed) } else { DAWN };
            let (positions, groups) = panes.entry((first, self.hop.pane_of(tag.time))).or_default();
            positions.push(row as u32);
            groups.push(self.hold(keys.get(row)) | if tag.retract { RETRACT } else { 0 });
        }
        for ((first, start), (positions, groups)) in panes {
            let chunk = Chunk { inputs: crate::rows::take(&inputs, &positions)?.columns().to_vec(), groups };
            match first {
                DAWN => self.add(start, chunk)?,
                _ => self.stragglers.entry((first, start)).or_default().push(chunk),
            }
        }
        Ok(Outcome { rows: Rows::none(), rejected })
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn advance(&mut self, mut from: i64, to: i64) -> Result<Rows> {
        let mut results = Vec::new();
        while let Some(end) = self.next_stop(from).filter(|end| *end <= to) {
            results.push(self.window(end)?);
            from = end;
        }
        Rows::concat(results)
    }

    fn next_stop(&self, watermark: i64) -> Option<i64> {
        let firsts = self.panes.keys().take(1).copied().chain(self.stragglers.keys().take(1).map(|(end, _)| end - 1));
        firsts.min().map(|first| self.hop.next_end(watermark.max(first)))
    }

    fn snapshot(&self, emit: &mut Emit) -> Result<()> {
        let stragglers =
            self.stragglers.iter().map(|((first, start), chunks)| (Tag::at(*start).behind(first - 1), chunks));
        let panes = self.panes.iter().map(|(start, chunks)| (Tag::at(*start), chunks)).chain(stragglers);
        for (tag, chunk) in panes.flat_map(|(tag, chunks)| chunks.iter().map(move |chunk| (tag, chunk))) {
            let keys = chunk.groups.iter().filter_map(|entry| self.groups[(entry & !RETRACT) as usize].key.as_deref());
            let tags = chunk.groups.iter().map(|entry| tag.retracting(entry & RETRACT != 0));
            emit(0, Rows::unnamed([self.setup.keys.decode(keys)?, chunk.inputs.clone()].concat(), tags.collect())?)?;
        }
        Ok(())
    }

    fn load(&mut self, _: u8, rows: &Rows, watermark: i64) -> Result<()> {
        self.push(0, rows, watermark).map(drop)
    }

    fn entries(&self) -> usize {
        self.held
    }
}
