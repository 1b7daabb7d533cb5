//! The contract between a sink and its feeder.

use serde::{Deserialize, Serialize};
use tailrace_engine::Rejection;
use tailrace_formats::Records;

use crate::Result;

/// What is stored with a partition's position.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Saved {
    /// When the partition was first read. A pipeline that is deleted and applied again has the same offsets for other
    /// rows, and this tells them apart.
    pub epoch: i64,
    /// Of a file sink: its path, and its length after the last committed row.
    pub file: Option<(String, u64)>,
}

impl Saved {
    /// The name under which a database keeps a partition's offset.
    pub fn reader(&self, topic: &str, rows: &Records) -> String {
        format!("{topic} {} {}", rows.partition, self.epoch)
    }
}

/// Makes dead letters of rows, and commits them at once.
pub type Refuse<'a> = dyn FnMut(Vec<Rejection>) -> Result<()> + 'a;

/// Takes committed rows to a place outside Kafka.
///
/// Rows come in the order of their partition. After a fault or a restart, those since the last commit come again. A row that
/// the other side will never take is refused; every other failure is a fault.
pub trait Sink {
    fn batch(&self) -> usize {
        8192
    }

    /// Called when a partition is assigned, the first time without an epoch. What it sets in `saved` is committed before
    /// any row comes. Where commits are kept, `life` tells this pipeline from a deleted one of its name.
    fn open(&mut self, _saved: &mut Saved, _life: Option<&str>) -> Result<()> {
        Ok(())
    }

    fn deliver(&mut self, rows: &Records, saved: &mut Saved, refuse: &mut Refuse) -> Result<()>;
}
