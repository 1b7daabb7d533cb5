//! What every log does.

use std::time::Duration;

use tailrace_formats::{Meta, Records};
use tailrace_kafka::{Report, Rules};

use crate::Result;
use crate::stop::Stop;

/// Topics of partitions, each an ordered list of records, with consumer groups and transactions.
///
/// It is all the durable state that a stage has. Rows, changelogs and positions go into one transaction, so after a failure
/// they agree. Kafka is one log; a run without a broker has one in memory, and takes the same way through the code.
pub trait Log: Send + Sync {
    /// Whether it answers at once when it is asked about a topic.
    fn answers(&self, _topic: &str) -> bool {
        true
    }

    /// Looks for a broker that is out of the cluster but still answers, and turns all clients away from it.
    fn survey(&self, _topic: &str) {}

    fn partitions(&self, topic: &str) -> Result<u32>;

    /// What a topic that is not ours asks of messages. Writers that are made afterwards size their batches for it.
    fn rules(&self, _topic: &str) -> Result<Rules> {
        Ok(Rules::default())
    }

    /// The first offset that a partition holds, and the one after its last.
    fn bounds(&self, topic: &str, partition: u32) -> Result<(i64, i64)>;

    /// The offset of the first record at or after a time in milliseconds.
    fn offset_at(&self, topic: &str, partition: u32, time: i64) -> Result<i64>;

    /// Deletes a partition's records before an offset.
    fn trim(&self, topic: &str, partition: u32, before: i64) -> Result<()>;

    /// The one writer of a driver. It fences its predecessor. `topic` is one that it will write.
    fn writer(&self, group: &str, topic: &str) -> Result<Box<dyn Writer>>;

    fn join(&self, group: &str, member: &str, topic: &str) -> Result<Box<dyn Member>>;

    /// Reads all that partitions hold, once every transaction that has written to them has ended.
    fn scan(&self, topic: &str, partitions: &[u32]) -> Result<Box<dyn Reader>>;

    /// The same, where a broker that tells of the past would do harm. It adds a tombstone to each partition.
    fn scan_surely(&self, topic: &str, partitions: &[u32]) -> Result<Box<dyn Reader>> {
        self.scan(topic, partitions)
    }

    /// What each broker that answers takes for a topic's identity and for a partition's end.
    fn second_opinions(&self, _topic: &str, _partition: u32) -> Vec<(String, i64)> {
        Vec::new()
    }

    /// Where records begin that took the place of lost ones before `offset`, which was reached in a leader's `epoch`.
    fn rewritten(&self, _topic: &str, _partition: u32, _offset: i64, _epoch: i32) -> Result<Option<i64>> {
        Ok(None)
    }

    /// Reads a topic and goes on as it grows. A partition that `starts` does not name is read from its start.
    fn follow(&self, reader: &str, topic: &str, starts: &[(u32, i64)]) -> Result<Box<dyn Reader>>;

    /// What tells a topic from earlier ones of its name.
    fn identity(&self, topic: &str) -> Result<String>;

    /// Writes an empty message, which wakes the topic's reader.
    fn wake(&self, _topic: &str) -> Result<()> {
        Ok(())
    }

    /// Waits until a group has committed all that its topic holds now.
    fn await_group(&self, _group: &str, _topic: &str, _stop: &Stop) -> Result<()> {
        Ok(())
    }

    /// In a bounded run, waits until a topic has a record or has ended.
    fn await_records(&self, _topic: &str, _stop: &Stop) -> Result<()> {
        Ok(())
    }

    /// Says that a segment has ended for good.
    fn finish(&self, _group: &str) {}
}

#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub topic: &'a str,
    /// Taken modulo the number of partitions. Without it, the key decides.
    pub partition: Option<u32>,
    pub key: Option<&'a [u8]>,
    pub payload: Option<&'a [u8]>,
    /// The file and the sequence number to pass on.
    pub origin: Option<&'a Meta>,
}

impl<'a> Message<'a> {
    pub fn new(topic: &'a str, partition: u32, payload: &'a [u8]) -> Self {
        Self { topic, partition: Some(partition), key: None, payload: Some(payload), origin: None }
    }
}

/// After an error it is of no further use, and its open transaction never commits.
pub trait Writer: Send {
    /// The number of partitions that it spreads a topic's messages over.
    fn partitions(&mut self, topic: &str) -> Result<u32>;

    /// Adds a message to the transaction, which it begins if need be.
    fn send(&mut self, message: &Message) -> Result<()>;

    fn commit(&mut self) -> Result<()>;
}

pub enum Event {
    /// Each must be answered with [`Member::accept`].
    Assigned(Vec<u32>),
    /// Commit, then answer with [`Member::release`].
    Revoked(Vec<u32>),
    /// None if nothing came in time.
    Fetched(Vec<Fetched>),
    /// All writers of a bounded run have ended, and all is read.
    End,
}

pub struct Fetched {
    pub records: Records,
    /// The offset to go on from. It can move without records, past the markers of transactions.
    pub next: i64,
    /// That of the leader which took the record before `next`.
    pub epoch: Option<i32>,
    pub at_end: bool,
}

/// A reader in a group, and the writer whose transactions hold its offsets.
pub trait Member: Writer {
    fn poll(&mut self, most: usize, wait: Duration) -> Result<Event>;

    /// Starts the assigned partitions at these offsets.
    fn accept(&mut self, starts: &[(u32, i64)]) -> Result<()>;

    fn release(&mut self, partitions: &[u32]) -> Result<()>;

    /// Fetches nothing from a partition until it is resumed.
    fn pause(&mut self, partition: u32) -> Result<()>;

    fn resume(&mut self, partition: u32, offset: i64) -> Result<()>;

    /// Sets the offset that commits send. Every commit sends one for each partition, which stops a former owner.
    fn store_offset(&mut self, partition: u32, next: i64, report: Report);

    /// The offsets that workers have committed to the group.
    fn committed(&self, _partitions: &[u32]) -> Result<Vec<(u32, i64)>> {
        Ok(Vec::new())
    }

    /// Leaves the group, so that nobody waits for this member.
    fn leave(&mut self);
}

pub trait Reader: Send {
    /// One batch for each partition that has records.
    fn poll(&mut self, wait: Duration) -> Result<Vec<Records>>;

    /// Whether it has given all that was there when it started; in a bounded run, all that there will be.
    fn caught_up(&self) -> bool;

    /// The offset after all that it has given of a partition, and after the markers that follow.
    fn position(&self, _partition: u32) -> Option<i64> {
        None
    }

    /// How much of that it has given, from 0 to 1.
    fn progress(&self) -> f64 {
        f64::from(self.caught_up())
    }
}

/// Gives all of a reader's records to `take`, until it has caught up.
pub fn read_all(stop: &Stop, reader: &mut dyn Reader, take: impl FnMut(Records) -> Result<()>) -> Result<()> {
    read_watched(stop, reader, take, drop)
}

/// The same, and tells `watch` how far it has come.
pub fn read_watched(
    stop: &Stop,
    reader: &mut dyn Reader,
    mut take: impl FnMut(Records) -> Result<()>,
    watch: impl Fn(f64),
) -> Result<()> {
    while !reader.caught_up() {
        watch(reader.progress());
        reader.poll(Duration::from_millis(50))?.into_iter().try_for_each(&mut take)?;
        if stop.is_set() {
            return Err(crate::Error::Stopped);
        }
    }
    watch(1.0);
    Ok(())
}
