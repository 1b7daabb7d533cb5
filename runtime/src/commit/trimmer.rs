//! Deletes what the only reader of an internal topic has committed, so that the topic holds little more than its lag.

use std::collections::BTreeMap;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tailrace_log::Stop;

use crate::context::Context;

/// The records of this long stay, and so many of the last offsets, for `tailrace tail`.
const EVERY: Duration = Duration::from_secs(15);
const KEPT: i64 = 200;

pub struct Trimmer<'a> {
    topic: &'a str,
    looked: Instant,
    /// For each partition: how far it was committed then, and how far it is trimmed.
    partitions: BTreeMap<u32, (i64, i64)>,
    trimming: Trimming,
}

/// A broker answers only once its followers have trimmed too, which records must not wait for.
#[derive(Default)]
pub struct Trimming(Option<(JoinHandle<()>, Stop)>);

impl Trimming {
    /// Deletes the records of each partition before its offset.
    pub fn start(cx: &Context, topic: &str, due: Vec<(u32, i64)>) -> Self {
        let (log, stop, topic, is_due) = (cx.log.clone(), cx.stop.clone(), topic.to_owned(), !due.is_empty());
        let trim = move || {
            for (partition, before) in due.into_iter().take_while(|_| !stop.is_set()) {
                if let Err(error) = log.trim(&topic, partition, before) {
                    tracing::warn!("cannot trim {topic}, which so takes more disk: {error}");
                }
            }
        };
        Self(is_due.then(|| (std::thread::spawn(trim), cx.stop.clone())))
    }
}

impl<'a> Trimmer<'a> {
    pub fn new(topic: &'a str) -> Self {
        Self { topic, looked: Instant::now(), partitions: BTreeMap::new(), trimming: Trimming::default() }
    }

    pub fn trim_if_due(&mut self, cx: &Context, committed: impl Iterator<Item = (u32, i64)>) {
        if self.looked.elapsed() < EVERY || self.trimming.0.as_ref().is_some_and(|(thread, _)| !thread.is_finished()) {
            return;
        }
        self.looked = Instant::now();
        let mut due = Vec::new();
        for (partition, offset) in committed {
            let (earlier, trimmed) = self.partitions.entry(partition).or_default();
            let before = std::mem::replace(earlier, offset).min(offset - KEPT);
            if before >= *trimmed + KEPT {
                *trimmed = before;
                due.push((partition, before));
            }
        }
        self.trimming = Trimming::start(cx, self.topic, due);
    }
}

/// An edit may replace the topic once its reader has stopped, and the offsets would then mean other records.
impl Drop for Trimming {
    fn drop(&mut self) {
        // A session that only starts again does not wait for a broker that it has lost.
        if let Some((thread, _)) = self.0.take().filter(|(_, stop)| stop.is_set()) {
            let _ = thread.join();
        }
    }
}
