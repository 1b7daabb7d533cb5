//! What one partition adds to a gauge, for as long as this process holds the partition.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use prometheus::{GaugeVec, IntGauge};
use tailrace_engine::plan::StagePlan;
use tailrace_engine::time::{DAWN, END};

/// A part of a sum.
pub struct Share {
    gauge: IntGauge,
    value: i64,
}

impl Share {
    pub fn new(gauge: &IntGauge) -> Self {
        Self { gauge: gauge.clone(), value: 0 }
    }

    pub fn set(&mut self, value: usize) {
        self.gauge.add(value as i64 - std::mem::replace(&mut self.value, value as i64));
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.set(0);
    }
}

pub struct Watermark(Arc<AtomicI64>);

impl Watermark {
    /// An idle partition holds nothing up, and so has none.
    pub fn set(&self, watermark: Option<i64>) {
        self.0.store(watermark.unwrap_or(DAWN), Relaxed);
    }
}

type ByStage = BTreeMap<[String; 2], Vec<Weak<AtomicI64>>>;

/// Their delay grows while they stand still, so it is worked out when it is asked for.
#[derive(Clone)]
pub struct Watermarks {
    delay: GaugeVec,
    all: Arc<Mutex<ByStage>>,
}

impl Watermarks {
    pub(super) fn new(delay: GaugeVec) -> Self {
        Self { delay, all: Arc::default() }
    }

    pub fn add(&self, plan: &StagePlan) -> Watermark {
        let (watermark, mut all) = (Arc::new(AtomicI64::new(DAWN)), self.all.lock());
        let own = all.entry([plan.pipeline.clone(), plan.stage.clone()]).or_default();
        own.retain(|other| other.strong_count() > 0);
        own.push(Arc::downgrade(&watermark));
        Watermark(watermark)
    }

    /// Has the gauge read with the delays at a time.
    pub(super) fn as_of<T>(&self, now: i64, read: impl FnOnce() -> T) -> T {
        let all = self.all.lock();
        self.delay.reset();
        for (labels, watermarks) in all.iter() {
            let held = watermarks.iter().filter_map(Weak::upgrade).map(|watermark| watermark.load(Relaxed));
            if let Some(lowest) = held.filter(|time| ![DAWN, END].contains(time)).min() {
                self.delay.with_label_values(labels).set(now.saturating_sub(lowest) as f64 / 1e6);
            }
        }
        read()
    }
}
