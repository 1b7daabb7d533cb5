//! Makes dead letters of the rows that a batch loses on its way through a chain.

use arrow::array::RecordBatch;
use foldhash::HashSet;
use tailrace_engine::plan::{Input, Op, Segment, StagePlan};
use tailrace_engine::{Cause, LARGEST_RECORD, Outcome, Rejection, Rows, Tag};
use tailrace_formats::{Records, row_json};
use tailrace_kafka::Bytes;

use crate::Result;
use crate::commit::letter::Letter;
use crate::commit::ticket::Ticket;
use crate::commit::transaction::Out;
use crate::context::Context;
use crate::exchange::link;

pub struct Rejects<'a> {
    cx: &'a Context,
    plan: &'a StagePlan,
    segment: &'a Segment,
    origin: Origin<'a>,
    owner: u32,
    /// The records that had become several rows when some row was rejected. To take one again would double the others.
    split: HashSet<u32>,
}

impl<'a> Rejects<'a> {
    pub fn new(cx: &'a Context, plan: &'a StagePlan, segment: &'a Segment, origin: Origin<'a>, owner: u32) -> Self {
        Self { cx, plan, segment, origin, owner, split: HashSet::default() }
    }

    /// `rows` are those that the step was given, and `written` the topics that have them from an earlier time.
    pub fn report(
        &mut self,
        written: &[String],
        step: usize,
        rows: &Rows,
        Outcome { rows: passed, rejected }: &Outcome,
        out: &mut dyn Out,
    ) -> Result<()> {
        if !rejected.is_empty() {
            let mut seen = HashSet::default();
            self.split.extend(rows.tags.iter().filter_map(|tag| tag.record).filter(|record| !seen.insert(*record)));
            // A row that is late for only some of its windows goes on too.
            if matches!(self.segment.steps[step].op, Op::Late(_)) {
                self.split.extend(passed.tags.iter().filter_map(|tag| tag.record));
            }
        }
        for Rejection { row, cause, reason } in rejected.iter().cloned() {
            let tag = rows.tags[row as usize];
            // A removal fails where the row that it takes back failed, and that is a dead letter already.
            // But it may come too late for a row that was in time.
            let reason = match (tag.retract, cause) {
                (false, _) => reason,
                (true, Cause::Late) => {
                    format!("this row, which was replaced or deleted, cannot be taken back: {reason}")
                }
                (true, _) => continue,
            };
            let mut letter = Letter::new(&self.segment.steps[step].label, cause, reason);
            if let Some(record) = tag.record {
                letter = letter.about(self.segment.input.topic(), self.origin.records, record as usize);
                letter.ticket = self.ticket(written, step, tag, record)?;
            }
            match (tag.record, self.origin.typed) {
                (Some(record), Some(typed)) => letter.record = Some(row_json(typed, record as usize)?),
                (None, _) => letter.record = Some(row_json(&rows.batch, row as usize)?),
                (Some(_), None) => {}
            }
            out.dead_letter(&letter)?;
        }
        Ok(())
    }

    /// A record can go through again only if no state has seen it, and no later record may have replaced it.
    fn ticket(&self, written: &[String], step: usize, tag: Tag, record: u32) -> Result<Option<Ticket>> {
        let Self { cx, plan, segment, .. } = *self;
        let (passed, is_link) = (&segment.steps[..step], matches!(segment.input, Input::Link { .. }));
        let is_shuffled = is_link && segment.group != plan.segments[0].group;
        let is_known = passed.iter().any(|step| matches!(step.op, Op::State(_) | Op::Combine(_)));
        if !cx.mode.keeps || plan.keyed_source || is_shuffled || is_known || self.split.contains(&record) {
            return Ok(None);
        }
        let (records, record) = (self.origin.records, record as usize);
        let Some(mut ticket) = Ticket::new(&segment.group, self.owner, records, record) else { return Ok(None) };
        ticket.written.extend(passed.iter().filter_map(|step| step.op.topic()).map(String::from));
        ticket.written.extend(written.iter().cloned());
        ticket.written.sort();
        ticket.written.dedup();
        if is_link {
            let row = match self.origin.typed {
                Some(typed) => typed.slice(record, 1),
                None => records.slice(record, 1).rows()?.batch,
            };
            ticket.frame = Some(Bytes(link::single(row, tag, records)?));
        }
        Ok(Some(ticket).filter(|ticket| ticket.frame.as_ref().is_none_or(|frame| frame.0.len() < LARGEST_RECORD)))
    }
}

/// Where the rows at hand came from.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub records: &'a Records,
    /// The records as they arrived, if that was as typed rows.
    pub typed: Option<&'a RecordBatch>,
    pub side: u8,
}
