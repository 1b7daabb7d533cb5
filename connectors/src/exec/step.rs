//! The `exec` step. A program that dies is started again, and a row is blamed for that only if the program answers
//! another and then dies on this one again. So a broken program, or a service that it needs, makes no dead letters.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::take_arrays;
use serde_json::value::RawValue;
use tailrace_engine::plan::{Decoding, ExecPlan};
use tailrace_engine::{Cause, LARGEST_RECORD, Mapped, Rejection};
use tailrace_formats::{Decoder, Meta, RecordsBuilder};
use tailrace_runtime::connector::{Host, Lookup};
use tailrace_runtime::{Error, Result};

use super::conversation::Conversation;

const LARGEST_BATCH: usize = 8192;

pub struct ExecStep<'a> {
    host: Host,

    plan: &'a ExecPlan,
    sealed: bool,
    decoder: Decoder,
    conversation: Option<Conversation>,
    /// A row that was answered.
    witness: Option<RecordBatch>,
    batch: usize,
}

#[derive(Default)]
struct Progress {
    answers: Vec<Vec<u8>>,
    rejected: Vec<Rejection>,
}

impl<'a> ExecStep<'a> {
    pub fn new(host: Host, plan: &'a ExecPlan, sealed: bool) -> Self {
        let decoder = Decoder::new(&Decoding { columns: Some(plan.answered.clone()), ..Decoding::default() });
        Self { host, plan, sealed, decoder, conversation: None, witness: None, batch: 256 }
    }

    /// After any failure, the program is a new one.
    fn ask(&mut self, rows: RecordBatch, answers: &mut Vec<Vec<u8>>) -> Result<Result<(), String>> {
        let started = self.conversation.take().map_or_else(|| Conversation::start(&self.plan.spec, self.sealed), Ok);
        let (mut conversation, before) = (started?, answers.len());
        let result =
            conversation.ask(rows.clone(), answers, &self.host.stop).inspect_err(|_| answers.truncate(before))?;
        match &result {
            Ok(()) => (self.conversation, self.witness) = (Some(conversation), Some(rows.slice(0, 1))),
            // A program that skips rows would have the later answers taken for theirs.
            Err(_) => answers.truncate(before),
        }
        Ok(result)
    }

    fn is_working(&mut self, batch: &RecordBatch, suspect: usize) -> Result<bool> {
        let last = batch.num_rows() - 1;
        let later = BTreeSet::from([last.min(suspect + 1), last.midpoint(suspect), last]);
        let later = later.into_iter().filter(|row| *row > suspect).map(|row| batch.slice(row, 1));
        for witness in self.witness.clone().into_iter().chain(later) {
            if self.ask(witness, &mut Vec::new())?.is_ok() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// After a failure it goes on with one row, and with twice as many after each success.
    fn answer(&mut self, batch: &RecordBatch, progress: &mut Progress) -> Result<()> {
        let mut size = batch.num_rows();
        while let (row, left @ 1..) = (progress.answers.len(), batch.num_rows() - progress.answers.len()) {
            let rows = batch.slice(row, size.min(left));
            size = match self.ask(rows.clone(), &mut progress.answers)? {
                Ok(()) => 2 * size,
                Err(why) if rows.num_rows() > 1 => {
                    tracing::warn!("{why}; starting it again");
                    1
                }
                // It may have ended while it had nothing to do.
                Err(_) if self.ask(rows.clone(), &mut progress.answers)?.is_ok() => 1,
                Err(why) if !self.is_working(batch, row)? => return Err(Error::Fault(why)),
                Err(_) => {
                    if let Err(why) = self.ask(rows, &mut progress.answers)? {
                        progress.rejected.push(Cause::Evaluate.reject(row, why));
                        progress.answers.push(b"null".into());
                    }
                    1
                }
            };
        }
        Ok(())
    }

    fn objects<'j>(&self, answer: &'j [u8]) -> Result<Vec<&'j [u8]>, String> {
        let list: Vec<&RawValue> = match answer {
            b"null" => return Ok(Vec::new()),
            _ if answer.len() > LARGEST_RECORD => return Err("it is larger than 1 MiB".into()),
            [b'[', ..] => serde_json::from_slice(answer).map_err(|error| format!("not valid JSON: {error}"))?,
            _ => return Ok(vec![answer]),
        };
        if self.plan.single && list.len() > 1 {
            return Err("it has several rows, which would have the same key".into());
        }
        Ok(list.iter().map(|object| object.get().as_bytes()).collect())
    }
}

impl Lookup for ExecStep<'_> {
    fn batch(&self) -> usize {
        self.batch
    }

    fn map(&mut self, batch: &RecordBatch) -> Result<Mapped> {
        let (host, began, mut progress) = (self.host.clone(), Instant::now(), Progress::default());
        if self.witness.is_none() && host.mode.keeps {
            // The batch is read again, and may then have a row that the program answers.
            self.answer(batch, &mut progress)?;
        }
        host.retry(|| self.answer(batch, &mut progress))?;
        let rate = batch.num_rows() as f64 / began.elapsed().max(Duration::from_millis(1)).as_secs_f64();
        self.batch = (rate as usize).clamp(64, LARGEST_BATCH);

        let (Progress { answers, mut rejected }, mut objects) = (progress, RecordsBuilder::default());
        for (row, answer) in answers.iter().enumerate() {
            match self.objects(answer.trim_ascii()) {
                Ok(all) => all
                    .iter()
                    .for_each(|one| objects.push(None, Some(one), Meta { offset: row as i64, ..Meta::default() })),
                Err(why) => rejected.push(Cause::Parse.reject(row, format!("the answer: {why}"))),
            }
        }
        let objects = objects.finish(0);
        let row_of = |object: u32| objects.meta[object as usize].offset as u32;
        let mut decoded = self.decoder.decode(&objects.rows()?, &objects)?;
        // A row's answer is taken whole or not at all.
        decoded.rejected.dedup_by_key(|bad| row_of(bad.row));
        let bad: Vec<u32> = decoded.rejected.iter().map(|bad| row_of(bad.row)).collect();
        let rows = decoded.rows.tags.iter().map(|tag| row_of(tag.record.unwrap_or(0))).zip(0u32..);
        let (from, good): (Vec<u32>, Vec<u32>) = rows.filter(|(row, _)| bad.binary_search(row).is_err()).unzip();
        let faults = decoded.rejected.iter().zip(&bad);
        rejected.extend(
            faults.map(|(fault, row)| Cause::Parse.reject(*row as usize, format!("the answer: {}", fault.reason))),
        );
        let mut columns =
            take_arrays(batch.project(&self.plan.keep)?.columns(), &UInt32Array::from(from.clone()), None)?;
        columns.extend(take_arrays(decoded.rows.columns(), &UInt32Array::from(good), None)?);
        Ok(Mapped { batch: self.plan.output.conform(&columns, from.len())?, from, rejected })
    }
}
