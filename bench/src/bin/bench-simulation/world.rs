//! A stage that reads one topic, second by second. Every autoscaler meets the same costs.

use std::collections::VecDeque;

pub const PARTITIONS: usize = 12;
/// The records a second that one worker handles.
pub const CAPACITY: f64 = 1000.0;
/// The stage is behind while its oldest waiting record is older than this many seconds.
pub const TARGET: usize = 10;
/// From a decision until its pods work, and the pause of all partitions then. Both are the cluster's figures in
/// docs/performance.md, rounded up to whole seconds.
const START_UP: usize = 3;
const REBALANCE: usize = 1;
/// The share of a second's arrivals that is not committed yet, even when the workers keep up.
const UNCOMMITTED: f64 = 0.1;

#[derive(Clone, Default)]
pub struct Partition {
    pub end: f64,
    pub committed: f64,
    /// The records of each second that have not been processed.
    waiting: VecDeque<(usize, f64)>,
    backlog: f64,
}

#[derive(Default)]
pub struct World {
    pub now: usize,
    pub partitions: Vec<Partition>,
    /// The pods that are paid for, and when that number last changed.
    pub replicas: usize,
    pub changed: usize,
    pub working: usize,
    /// Of the last second.
    pub consumed: f64,
}

impl Partition {
    fn process(&mut self, mut records: f64) {
        while let Some((_, oldest)) = self.waiting.front_mut() {
            if *oldest > records + 1e-6 {
                *oldest -= records;
                break;
            }
            records -= *oldest;
            self.waiting.pop_front();
        }
    }
}

impl World {
    pub fn new() -> Self {
        Self { partitions: vec![Partition::default(); PARTITIONS], replicas: 1, working: 1, ..Self::default() }
    }

    pub fn lag(&self) -> f64 {
        self.partitions.iter().map(|partition| (partition.end - partition.committed).round()).sum()
    }

    /// For how long all pods have been at work.
    pub fn ready_for(&self) -> Option<usize> {
        self.now.checked_sub(self.changed + START_UP + REBALANCE)
    }

    pub fn is_behind(&self) -> bool {
        self.partitions
            .iter()
            .any(|partition| partition.waiting.front().is_some_and(|(time, _)| self.now - time > TARGET))
    }

    pub fn rescale(&mut self, replicas: usize) {
        (self.replicas, self.changed) = (replicas, self.now);
    }

    pub fn pass_second(&mut self, arrivals: &[f64]) {
        for (partition, &records) in self.partitions.iter_mut().zip(arrivals).filter(|(_, records)| **records > 0.0) {
            (partition.end, partition.backlog) = (partition.end + records, partition.backlog + records);
            partition.waiting.push_back((self.now, records));
        }
        let since = self.now - self.changed;
        if since >= START_UP {
            self.working = self.replicas;
        }
        let (workers, paused) = (self.working, (START_UP..START_UP + REBALANCE).contains(&since));
        self.consumed = 0.0;
        for worker in (0..workers).filter(|_| !paused) {
            // A consumer takes as much from each of its partitions as from any other that has records.
            let mut own: Vec<usize> = (worker..PARTITIONS).step_by(workers).collect();
            own.sort_by(|a, b| self.partitions[*a].backlog.total_cmp(&self.partitions[*b].backlog));
            let mut left = CAPACITY;
            for (done, &index) in own.iter().enumerate() {
                let partition = &mut self.partitions[index];
                let records = partition.backlog.min(left / (own.len() - done) as f64);
                partition.process(records);
                (partition.backlog, left) = (partition.backlog - records, left - records);
                partition.committed = partition.end - partition.backlog - UNCOMMITTED * records.min(arrivals[index]);
            }
            self.consumed += CAPACITY - left;
        }
        self.now += 1;
    }
}
