//! One step's state in one partition of its changelog topic. It always starts with a snapshot, which names what the
//! state means, and is trimmed only once a later snapshot has committed whole. Its entries are counted, and the count is
//! committed among the positions, so a restore knows when it has not found them all.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tailrace_engine::plan::{Fingerprint, StagePlan, StatePlan};
use tailrace_engine::state::{Entry, Factory, State};
use tailrace_engine::time::DAWN;
use tailrace_formats::{Records, frame};
use tailrace_log::{Message, Reader, read_watched};

use crate::commit::positions::Positions;
use crate::commit::seal::unseal;
use crate::commit::transaction::Out;
use crate::commit::trimmer::Trimming;
use crate::context::Context;
use crate::metrics::{Share, StateGauges};
use crate::{Error, Result};

/// A larger entry is cut into messages, of which all but the last have this key.
const PIECE: usize = 900_000;
const CONTINUED: &[u8] = b"+";
/// A snapshot commits this often, so that no transaction times out however large it is.
const BYTES_PER_COMMIT: usize = 32 << 20;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Head {
    Push(u8),
    Advance(i64),
    /// `count` is that of the entries which the snapshot stands for. Format 1 has none.
    Begin {
        watermark: i64,
        fingerprint: Fingerprint,
        count: Option<u64>,
    },
    Part(u8),
    End,
}

/// The writer of one step's state in one partition.
///
/// Operators are deterministic, so it holds what the step was given, and from time to time a snapshot. A restore loads the
/// last snapshot and gives the step the rest again.
pub struct Changelog {
    topic: String,
    partition: u32,
    fingerprint: Fingerprint,
    /// The size of the last snapshot, if there is one, and of all since.
    snapshot: Option<usize>,
    since: usize,
    /// Their sum, in the metrics.
    size: Share,
    /// Of all pushes and advances that it has ever had, and where that is committed.
    count: u64,
    counts: Positions,
    trimming: Trimming,
}

/// A partition's restore.
struct Restoring {
    state: State,
    changelog: Changelog,
    pieces: Vec<u8>,
    /// The count and the size so far of a snapshot whose end has not been read.
    begun: (Option<u64>, usize),
    /// Whether it has had any message, and a snapshot with a count.
    is_used: bool,
    is_counted: bool,
    /// Why its first message is no entry. It may be the end of one.
    unreadable: Option<String>,
}

impl Restoring {
    /// After a broker's crash a log may start before where it was trimmed, so all before a whole snapshot is passed over.
    fn take(&mut self, plan: &StatePlan, bytes: &[u8]) -> Result<()> {
        let Self { state, changelog, begun, .. } = self;
        let (head, rows) = match frame::decode(bytes) {
            Err(error) if !self.is_used => {
                self.unreadable = Some(error.to_string());
                (Head::End, None)
            }
            decoded => decoded?,
        };
        self.is_used = true;
        let entry = match (head, rows) {
            (Head::Begin { watermark, fingerprint, count }, _) => {
                plan.conflict(&fingerprint).map_or(Ok(()), |why| Err(Error::Fatal(why)))?;
                *begun = (count, 0);
                Entry::SnapshotBegin { watermark }
            }
            (Head::Part(_) | Head::End, _) if changelog.snapshot.is_none() && !state.is_loading() => return Ok(()),
            (Head::Push(_) | Head::Advance(_), _) if changelog.snapshot.is_none() => return Ok(()),
            (Head::Part(part), Some(rows)) => {
                begun.1 += bytes.len();
                Entry::SnapshotPart { part, rows }
            }
            (Head::End, _) => {
                (changelog.count, changelog.snapshot, changelog.since) = (begun.0.unwrap_or(0), Some(begun.1), 0);
                self.is_counted = begun.0.is_some();
                Entry::SnapshotEnd
            }
            (Head::Push(side), Some(rows)) => Entry::Push { side, rows },
            (Head::Advance(watermark), _) => Entry::Advance(watermark),
            (Head::Push(_) | Head::Part(_), None) => return Err(frame::damaged("it has no rows").into()),
        };
        if matches!(entry, Entry::Push { .. } | Entry::Advance(_)) {
            (changelog.count, changelog.since) = (changelog.count + 1, changelog.since + bytes.len());
        }
        Ok(state.restore(entry)?)
    }

    /// Why the state is not that of the last commit.
    fn flaw(&self) -> Result<Option<String>> {
        let Changelog { topic, partition, count, counts, snapshot, .. } = &self.changelog;
        let what = match counts.get::<u64>(&partition.to_string())? {
            _ if self.is_used && snapshot.is_none() => {
                self.unreadable.clone().map_or(Ok("has lost its start"), |why| Err(Error::Fatal(why)))?
            }
            Some(committed) if committed > 0 && !self.is_used => "is empty, so it was deleted",
            Some(committed) if committed > *count => "has lost its end",
            Some(committed) if committed == *count => return Ok(None),
            None if !self.is_counted => return Ok(None),
            _ => "is ahead of the stage's positions, so those were deleted or have lost their end",
        };
        Ok(Some(format!("partition {partition} of the changelog {topic} {what}")))
    }
}

/// The state of each partition, as of the last commit.
pub fn restore(
    cx: &Context,
    stage: &StagePlan,
    plan: &StatePlan,
    (factory, gauges): (&Factory, &StateGauges),
    partitions: &[u32],
    positions: &Positions,
) -> Result<Vec<(State, Changelog)>> {
    let start = |&partition: &u32| {
        let (topic, fingerprint, size) = (plan.changelog.clone(), plan.fingerprint.clone(), Share::new(&gauges.bytes));
        let counts = positions.under(&tailrace_kafka::position_prefix(&topic));
        let changelog = Changelog {
            topic,
            partition,
            fingerprint,
            snapshot: None,
            since: 0,
            size,
            count: 0,
            counts,
            trimming: Trimming::default(),
        };
        let (pieces, begun, is_used, is_counted) = Default::default();
        (
            partition,
            Restoring { state: State::new(factory), changelog, pieces, begun, is_used, is_counted, unreadable: None },
        )
    };
    let read = |mut reader: Box<dyn Reader>| {
        let mut all: BTreeMap<u32, Restoring> = partitions.iter().map(start).collect();
        let take = |records: Records| {
            let records = unseal(&cx.options.keys, stage, &plan.changelog, records)?;
            let Some(restoring) = all.get_mut(&records.partition) else { return Ok(()) };
            for (key, payload) in records.keys.iter().zip(&records.payloads) {
                restoring.pieces.extend_from_slice(payload.unwrap_or_default());
                if payload.is_some() && key != Some(CONTINUED) {
                    let entry = std::mem::take(&mut restoring.pieces);
                    restoring.take(plan, &entry)?;
                }
            }
            restoring.changelog.show_size();
            Ok(())
        };
        read_watched(&cx.stop, &mut *reader, take, |share| gauges.restored.set(share))?;
        let flaw = all.values().find_map(|restoring| restoring.flaw().transpose()).transpose()?;
        Ok::<_, Error>(flaw.map_or(Ok(all), Err))
    };
    let mut all = match read(cx.log.scan(&plan.changelog, partitions)?)? {
        Ok(all) => all,
        // Its broker may have told of the past.
        Err(_) => read(cx.log.scan_surely(&plan.changelog, partitions)?)?.map_err(|flaw| {
            Error::Fatal(format!(
                "the state of {:?} is lost: {flaw}; compute it again with spec.replay, or give the step another name to \
                 go on without it",
                plan.name
            ))
        })?,
    };
    let restored = |Restoring { state, changelog, .. }| (state.restored(), changelog);
    Ok(partitions.iter().filter_map(|partition| all.remove(partition)).map(restored).collect())
}

impl Changelog {
    fn show_size(&mut self) {
        self.size.set(self.snapshot.unwrap_or(0) + self.since);
    }

    /// Gives the entry's size.
    fn write(&self, entry: &Entry, out: &mut dyn Out) -> Result<usize> {
        let (head, rows) = match entry {
            Entry::Push { side, rows } => (Head::Push(*side), Some(rows)),
            Entry::Advance(watermark) => (Head::Advance(*watermark), None),
            &Entry::SnapshotBegin { watermark } => {
                (Head::Begin { watermark, fingerprint: self.fingerprint.clone(), count: Some(self.count) }, None)
            }
            Entry::SnapshotPart { part, rows } => (Head::Part(*part), Some(rows)),
            Entry::SnapshotEnd => (Head::End, None),
        };
        let bytes = frame::encode(&head, rows)?;
        let mut pieces = bytes.chunks(PIECE).peekable();
        while let Some(piece) = pieces.next() {
            out.send(&Message {
                key: pieces.peek().map(|_| CONTINUED),
                ..Message::new(&self.topic, self.partition, piece)
            })?;
        }
        Ok(bytes.len())
    }

    /// Writes what the state was given since the last commit.
    pub fn append(&mut self, cx: &Context, state: &mut State, out: &mut dyn Out) -> Result<()> {
        for entry in state.take_journal().iter().filter(|_| cx.mode.restores) {
            if self.snapshot.is_none() {
                self.write(&Entry::SnapshotBegin { watermark: DAWN }, out)?;
                self.snapshot = Some(self.write(&Entry::SnapshotEnd, out)?);
            }
            // Each message also costs a restore about as much as this many bytes.
            self.since += self.write(entry, out)? + 256;
            self.count += 1;
        }
        self.show_size();
        self.snapshot.map_or(Ok(()), |_| self.counts.set(out, &self.partition.to_string(), &self.count))
    }

    /// To be called right after a commit, when the changelog holds just what the state does.
    pub fn snapshot_if_due(&mut self, cx: &Context, state: &State, out: &mut dyn Out) -> Result<()> {
        if self.snapshot.is_none_or(|last| self.since <= (2 * last).max(cx.options.snapshot_after)) {
            return Ok(());
        }
        // Without an answer, the next commit asks again.
        let Ok((_, start)) = cx.log.bounds(&self.topic, self.partition) else { return Ok(()) };
        let (mut size, mut committed, mut failure) = (0, 0, None);
        let written = state.snapshot(&mut |entry| {
            let result = self.write(&entry, out).and_then(|bytes| {
                size += bytes;
                if size - committed < BYTES_PER_COMMIT {
                    return Ok(());
                }
                committed = size;
                out.commit().and_then(|()| cx.stop.sleep(std::time::Duration::ZERO))
            });
            result.map_err(|error| failure.insert(error).to_string().into())
        });
        written.map_err(|error| failure.unwrap_or_else(|| error.into()))?;
        out.commit()?;
        (self.snapshot, self.since) = (Some(size), 0);
        self.show_size();
        self.trimming = Trimming::start(cx, &self.topic, vec![(self.partition, start)]);
        Ok(())
    }
}
