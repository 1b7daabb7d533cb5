//! What the planner and the Kafka client say to each other of topics.

use std::collections::BTreeSet;

use crate::Span;

#[derive(Clone, Debug, PartialEq)]
pub struct Topic {
    pub name: String,
    pub partitions: i32,
    pub kind: TopicKind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TopicKind {
    /// Without a retention it keeps its records for ever.
    Dataset {
        retention: Option<Span>,
    },
    /// The user's own.
    Sink,
    /// Carries rows to a later segment or to a sink outside Kafka.
    Link,
    Changelog,
    Positions,
    DeadLetters,
}

/// All that a pipeline needs under its prefix in Kafka. What else is there can be removed.
#[derive(Clone, Debug, Default)]
pub struct Footprint {
    pub topics: BTreeSet<String>,
    pub groups: BTreeSet<String>,
    /// The topics that hold its stages' positions.
    pub positions: Vec<String>,
}

/// Tells what topics hold, for the checks that a plan alone cannot settle.
pub trait Offsets {
    type Error;

    fn topics(&self) -> Result<BTreeSet<String>, Self::Error>;
    fn partitions(&self, topic: &str) -> Result<u32, Self::Error>;
    /// The first offset that a partition holds, and the one after its last.
    fn bounds(&self, topic: &str, partition: i32) -> Result<(i64, i64), Self::Error>;
    /// The offset of the first record at or after a time in milliseconds, or else the end.
    fn offset_at(&self, topic: &str, partition: i32, time: i64) -> Result<i64, Self::Error>;
}
