//! A steady input, and readers that note when each partition of a topic has shown something.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{Message, Offset, TopicPartitionList};
use serde_json::json;

use super::brokers::client;
use crate::services::servers;

pub const PARTITIONS: usize = 4;
pub const KEYS: usize = 50;
/// The input ends when each key has had a multiple of so many rows.
pub const LIST: usize = 4;

/// Sends the numbers from 0 on, 400 a second. It gives the second that each has as its time.
pub fn feed(topic: &'static str, stop: Arc<AtomicBool>) -> JoinHandle<Vec<u64>> {
    std::thread::spawn(move || {
        let mut config = client(&servers());
        config.set("enable.idempotence", "true").set("message.timeout.ms", "0").set("compression.type", "lz4");
        // Reports that nobody takes would fill its queue.
        config.set("delivery.report.only.error", "true");
        let (producer, mut times, mut is_last): (BaseProducer, _, _) = (config.create().unwrap(), Vec::new(), false);
        while !is_last {
            is_last = stop.load(Relaxed);
            // The last rows close the windows of all others.
            std::thread::sleep(Duration::from_millis(if is_last { 2000 } else { 0 }));
            for _ in 0..LIST {
                let second = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
                for n in times.len()..times.len() + KEYS {
                    let row = json!({"n": n, "k": n % KEYS, "t": second, "pad": format!("{n:>1000}")}).to_string();
                    producer
                        .send(BaseRecord::<(), _>::to(topic).partition((n % 7 % PARTITIONS) as i32).payload(&row))
                        .unwrap();
                    times.push(second);
                }
                producer.poll(Duration::ZERO);
                std::thread::sleep(Duration::from_millis(125));
            }
        }
        producer.flush(Duration::from_secs(120)).unwrap();
        times
    })
}

pub struct Watch(Arc<Mutex<[Vec<Instant>; PARTITIONS]>>);

impl Watch {
    pub fn new(topic: &str) -> Self {
        let consumer: BaseConsumer =
            client(&servers()).set("group.id", "watch").set("enable.auto.commit", "false").create().unwrap();
        let mut all = TopicPartitionList::new();
        (0..PARTITIONS as i32)
            .for_each(|partition| all.add_partition_offset(topic, partition, Offset::Beginning).unwrap());
        consumer.assign(&all).unwrap();
        let watch = Self(Arc::default());
        let seen = Arc::downgrade(&watch.0);
        std::thread::spawn(move || {
            while let Some(seen) = seen.upgrade() {
                if let Some(Ok(message)) = consumer.poll(Duration::from_millis(100)) {
                    seen.lock().unwrap()[message.partition() as usize].push(Instant::now());
                }
            }
        });
        watch
    }

    /// Whether each partition has gone on for two seconds since a moment.
    pub fn flows(&self, since: Instant) -> bool {
        self.0
            .lock()
            .unwrap()
            .iter()
            .all(|times| times.last().is_some_and(|last| *last > since + Duration::from_secs(2)))
    }

    /// The longest silence of any partition that has ended since a moment, in seconds.
    pub fn gap(&self, since: Instant) -> f64 {
        let all = self.0.lock().unwrap();
        let gaps = all.iter().flat_map(|times| times.windows(2)).filter(|pair| pair[1] > since);
        gaps.map(|pair| (pair[1] - pair[0]).as_secs_f64()).fold(0.0, f64::max)
    }
}
