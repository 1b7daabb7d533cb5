//! How event time passes through a dataset. Each row has a stamp, which says by which lane it came and how far that had
//! come. What a lane has to say without a row goes to a topic beside the dataset's, so that the dataset has only rows.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tailrace_engine::Tag;
use tailrace_engine::names::watermarks_topic;
use tailrace_engine::plan::Output;
use tailrace_engine::time::{Lane, Progress, Stamp, fork};
use tailrace_formats::Meta;
use tailrace_formats::frame::damaged;
use tailrace_log::{Message, Reader};

use crate::Result;
use crate::commit::transaction::Out;
use crate::context::Context;

/// A reader asks for its partitions' ends no more often than this.
const PACE: Duration = Duration::from_millis(100);

/// What a lane says of itself, to all partitions.
#[derive(Clone, Serialize, Deserialize)]
pub struct Notice {
    /// As [`Output::writer`].
    writer: String,
    index: u32,
    count: u32,
    /// The number of the topic's partitions.
    width: u32,
    pub progress: Progress,
}

impl Notice {
    pub fn new(writer: &str, Lane { index, count, .. }: Lane, width: u32, progress: Progress) -> Self {
        Self { writer: writer.into(), index, count, width, progress }
    }

    /// Its lane in a partition, if it has one there. A partition that gets no rows hears one of the lanes.
    pub fn lane(&self, partition: u32) -> Option<String> {
        let Self { index, count, width, .. } = *self;
        let own = match partition < width.min(count) {
            true => (index % width == partition).then(|| fork(index / width, (count - partition).div_ceil(width))),
            false => (partition.checked_rem(count) == Some(index)).then(String::new),
        };
        own.map(|own| joined(&self.writer, &own))
    }

    pub fn send(&self, output: &Output, out: &mut dyn Out) -> Result<()> {
        let (topic, key) = (watermarks_topic(&output.topic), format!("{} {}", self.writer, self.index));
        let payload = serde_json::to_vec(self).map_err(damaged)?;
        out.send(&Message { key: Some(key.as_bytes()), ..Message::new(&topic, 0, &payload) })
    }
}

fn joined(first: &str, second: &str) -> String {
    [first, second].join(if first.is_empty() || second.is_empty() { "" } else { "/" })
}

/// Makes the stamps of a batch.
pub struct Stamper {
    lane: String,
    /// If it passes event time on.
    progress: Option<Progress>,
    text: String,
    last: Option<Arc<str>>,
}

impl Stamper {
    pub fn new(notice: &Notice, partition: u32, timed: bool) -> Self {
        let lane = notice.lane(partition % notice.width).unwrap_or_default();
        Self { lane, progress: timed.then_some(notice.progress), text: String::new(), last: None }
    }

    /// Without event time, the reader must follow the lanes of this writer's own input too.
    pub fn stamp(&mut self, tag: &Tag, record: Option<&Meta>) -> Option<Arc<str>> {
        self.text.clear();
        let stamp =
            Stamp { lane: &self.lane, timed: self.progress.map(|progress| (tag.time, tag.watermark, progress)) };
        let _ = match record.filter(|_| self.progress.is_none()).map_or("", |meta| meta.stamp().lane) {
            "" => write!(self.text, "{stamp}"),
            earlier => self.text.write_str(&joined(&self.lane, earlier)),
        };
        self.last.take_if(|last| **last != *self.text);
        (!self.text.is_empty()).then(|| self.last.get_or_insert_with(|| self.text.as_str().into()).clone())
    }
}

/// A notice, with its offset and with its time in milliseconds.
type Heard = (i64, i64, Notice);

/// Follows the notices of a dataset's writers.
pub struct Listener {
    reader: Box<dyn Reader>,
    /// Each lane's latest.
    latest: BTreeMap<Vec<u8>, Heard>,
    asked: Option<Instant>,
}

/// What a partition has taken of them.
#[derive(Default)]
pub struct Hearing {
    pub offset: i64,
    /// Notices up to an offset, which hold once the partition is read up to another.
    waiting: Option<(Vec<Heard>, i64, i64)>,
}

impl Listener {
    pub fn new(cx: &Context, group: &str, topic: &str) -> Result<Self> {
        Ok(Self { reader: cx.log.follow(group, topic, &[])?, latest: BTreeMap::new(), asked: None })
    }

    /// Hands what is new to the partitions of `topic`. A notice is committed with the rows before it, so they lie before
    /// the end that the partition has afterwards.
    pub fn listen<'a>(
        &mut self,
        cx: &Context,
        topic: &str,
        partitions: impl Iterator<Item = (u32, &'a mut Hearing)>,
    ) -> Result<()> {
        for records in self.reader.poll(Duration::ZERO)? {
            for (record, meta) in records.meta.iter().enumerate() {
                let Some((key, payload)) = records.key(record).zip(records.payload(record)) else { continue };
                let notice = serde_json::from_slice(payload).map_err(damaged)?;
                self.latest.insert(key.into(), (meta.offset, meta.timestamp, notice));
            }
        }
        let position = self.reader.position(0).filter(|_| self.reader.caught_up());
        let Some(position) = position.filter(|_| self.asked.is_none_or(|asked| asked.elapsed() > PACE)) else {
            return Ok(());
        };
        for (partition, hearing) in
            partitions.filter(|(_, hearing)| hearing.waiting.is_none() && hearing.offset < position)
        {
            let is_news = |(offset, _, notice): &&Heard| *offset >= hearing.offset && notice.lane(partition).is_some();
            let mut news: Vec<Heard> = self.latest.values().filter(is_news).cloned().collect();
            news.sort_by_key(|(offset, ..)| *offset);
            let end = if news.is_empty() { Ok(i64::MIN) } else { cx.log.bounds(topic, partition).map(|(_, end)| end) };
            self.asked = Some(Instant::now());
            // Without an answer, it asks again.
            let Ok(end) = end else { break };
            hearing.waiting = Some((news, position, end));
        }
        Ok(())
    }
}

impl Hearing {
    /// The notices that hold now that the partition is read up to an offset, each with its time.
    pub fn due(&mut self, read: i64) -> Option<impl Iterator<Item = (i64, Notice)> + use<>> {
        let (news, position, _) = self.waiting.take_if(|(.., end)| *end <= read)?;
        self.offset = position;
        Some(news.into_iter().map(|(_, written, notice)| (written, notice)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_partition_hears_all_lanes_that_write_to_it_and_one_if_none_does() {
        let lanes = |count, width, partition| -> Vec<String> {
            let notice =
                |index| Notice::new("", Lane { side: 0, index, count, anew: false }, width, Progress::default());
            (0..count).filter_map(|index| Some(format!("{index}>{}", notice(index).lane(partition)?))).collect()
        };
        assert_eq!(lanes(6, 4, 1), ["1>0:2", "5>1:2"]);
        assert_eq!(lanes(6, 4, 2), ["2>"]);
        assert_eq!(lanes(2, 4, 3), ["1>"]);
        assert_eq!(lanes(1, 4, 2), ["0>"]);
    }
}
