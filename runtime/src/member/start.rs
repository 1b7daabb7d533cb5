//! Where a partition goes on when it is assigned.

use serde::{Deserialize, Serialize};
use tailrace_engine::Cause;
use tailrace_engine::plan::{History, Start};

use crate::commit::letter::Letter;
use crate::commit::positions::Positions;
use crate::commit::transaction::Out;
use crate::context::Context;
use crate::history::backfill::{Backfill, Backlog};
use crate::{Error, Result};

/// Tells a topic from an earlier one of its name.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    topic: String,
    /// That of the positions' own topic. Where both have changed, all was copied from another cluster.
    positions: String,
}

impl Identity {
    /// There is none if the brokers give no ids.
    pub fn of(cx: &Context, topic: &str, positions: &str) -> Result<Option<Self>> {
        let identity = Self { topic: cx.log.identity(topic)?, positions: cx.log.identity(positions)? };
        Ok(Some(identity).filter(|identity| identity.topic != tailrace_kafka::NO_IDENTITY))
    }
}

/// A partition's last commit.
#[derive(Serialize, Deserialize)]
pub struct Position<T> {
    pub offset: i64,
    pub saved: T,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub identity: Option<Identity>,
    /// As [`Fetched::epoch`](tailrace_log::Fetched::epoch).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub epoch: Option<i32>,
}

impl<T> Position<T> {
    /// Where it is, and what was saved there.
    pub fn split(self) -> (Position<()>, T) {
        let Self { offset, saved, identity, epoch } = self;
        (Position { offset, saved: (), identity, epoch }, saved)
    }
}

/// Reports records from an offset on that are gone.
pub fn loss(topic: &str, partition: u32, offset: i64, reason: String) -> Letter {
    tracing::error!(topic, partition, "{reason}");
    let origin = serde_json::json!({"topic": topic, "partition": partition, "offset": offset});
    Letter { origin, ..Letter::new("source", Cause::Lost, reason) }
}

pub fn lost_end(end: i64) -> String {
    format!("the partition has lost records that were read, and is read on from the offset {end}")
}

pub struct Starter<'a> {
    pub cx: &'a Context,
    pub subscription: Subscription<'a>,
    pub positions: Positions,
    /// The number of the topic's partitions.
    pub count: u32,
    /// The dataset's table, once it has been asked for.
    pub backfill: Option<Option<Backfill>>,
    pub identity: Option<Identity>,
    /// The offsets that the group has.
    pub committed: Vec<(u32, i64)>,
}

pub struct Beginning {
    /// What comes before the topic.
    pub backlog: Option<Backlog>,
    /// Where the topic is read from.
    pub offset: i64,
    /// Says that records before that are gone.
    pub loss: Option<Letter>,
    /// The topic is another than at the last commit.
    pub anew: bool,
    /// That of the position, if it goes on from there.
    pub epoch: Option<i32>,
}

impl Starter<'_> {
    pub fn start(&mut self, partition: u32, position: Option<Position<()>>, out: &mut dyn Out) -> Result<Beginning> {
        let Subscription { group, topic, start, history, .. } = self.subscription;
        let (first, end) = self.cx.log.bounds(topic, partition)?;
        let stored = position.as_ref().map(|position| position.offset);
        // The epochs of another topic or cluster mean nothing here.
        let is_same = |position: &&Position<()>| position.identity.is_some() && position.identity == self.identity;
        let epoch = position.as_ref().filter(is_same).and_then(|position| position.epoch);
        if let Some(position) = position {
            let offset = position.offset;
            if let Some(beginning) = self.go_back(partition, Position { epoch, ..position }, (first, end))? {
                return Ok(beginning);
            }
            if self.committed.iter().any(|&(other, committed)| other == partition && committed > offset.max(0)) {
                return Err(Error::Fatal(format!(
                    "the stage's positions have lost their end: the group has read partition {partition} of {topic} \
             beyond the offset {offset}; compute all again with spec.replay, or delete the group {group} to \
             read those records a second time"
                )));
            }
        }
        // The archiver may have to wake, and no transaction can be open for that long.
        if let Some(history) = history.filter(|_| self.backfill.is_none() && stored.is_none_or(|offset| offset < first))
        {
            self.backfill = Some(Backfill::open(self.cx, topic, history)?);
        }
        let mut offset = match stored {
            Some(offset) => offset,
            None => self.first_starts(out)?.get(partition as usize).copied().unwrap_or(first),
        };
        let mut backlog = None;
        if let Some(Some(backfill)) =
            self.backfill.as_mut().filter(|_| offset < first || (stored.is_none() && offset == first))
        {
            let since = if let Start::At(time) = start { time } else { i64::MIN };
            backlog = backfill.backlog(self.cx, partition, stored, first, since)?;
            // A single offset is the marker of the last transaction.
            offset = backlog.as_ref().map_or(offset, |b| if b.until + 1 == first { first } else { b.until });
        }
        let reason = format!("the offsets from {offset} to {} were deleted before they were read", first - 1);
        let loss = (offset < first).then(|| loss(topic, partition, offset, reason));
        let epoch = epoch.filter(|_| stored >= Some(first));
        Ok(Beginning { backlog, offset: offset.max(first), loss, anew: false, epoch })
    }

    /// Where a partition goes on whose position means nothing any more. Several brokers must agree on that.
    fn go_back(
        &self,
        partition: u32,
        Position { offset, identity: then, epoch, .. }: Position<()>,
        (first, end): (i64, i64),
    ) -> Result<Option<Beginning>> {
        let topic = self.subscription.topic;
        let ids = then.zip(self.identity.as_ref()).filter(|(then, now)| then.positions == now.positions);
        let former = ids.as_ref().filter(|(then, now)| then.topic != now.topic).map(|(then, _)| &then.topic);
        if former.is_none() && offset <= end {
            return Ok(None);
        }
        let opinions = self.cx.log.second_opinions(topic, partition);
        let objects = |(id, end): &(String, i64)| former.map_or(*end >= offset, |former| former == id);
        if opinions.is_empty() || opinions.iter().any(objects) {
            return Err(Error::Fault(format!("the brokers disagree on partition {partition} of {topic}")));
        }
        let anew = former.is_some() || ids.is_none();
        let end = opinions.iter().map(|(_, end)| *end).fold(end, i64::max);
        let rewritten = epoch.map(|epoch| self.cx.log.rewritten(topic, partition, end, epoch)).transpose()?;
        let end = rewritten.flatten().unwrap_or(end);
        let reason = match anew {
            true => format!(
                "the topic was made anew, and is read from its start; whatever it held from the offset {offset} on is gone"
            ),
            false => lost_end(end),
        };
        let loss = Some(loss(topic, partition, offset, reason));
        Ok(Some(Beginning { backlog: None, offset: if anew { first } else { end }, loss, anew, epoch: None }))
    }

    /// What `startFrom` meant for each partition when the topic was first read. One that was added since is read whole.
    fn first_starts(&mut self, out: &mut dyn Out) -> Result<Vec<i64>> {
        const NAME: &str = "start";
        if let Some(starts) = self.positions.get(NAME)? {
            return Ok(starts);
        }
        let (log, topic, all) = (&self.cx.log, self.subscription.topic, 0..self.count);
        let starts: Vec<i64> = match self.subscription.start {
            // All that such a topic ever held was meant for this reader.
            Start::Earliest if self.subscription.is_own => vec![0; self.count as usize],
            Start::Earliest => Vec::new(),
            Start::Latest => all.map(|partition| Ok(log.bounds(topic, partition)?.1)).collect::<Result<_>>()?,
            Start::At(time) => all.map(|partition| log.offset_at(topic, partition, time)).collect::<Result<_>>()?,
        };
        self.positions.set(out, NAME, &starts).map(|()| starts)
    }
}

#[derive(Clone, Copy)]
pub struct Subscription<'a> {
    pub group: &'a str,
    pub topic: &'a str,
    pub start: Start,
    pub history: Option<&'a History>,
    /// Whether the topic was made for this reader, and can never have another.
    pub is_own: bool,
    /// Whether its messages may come in [`pieces`](crate::exchange::pieces).
    pub is_link: bool,
}
