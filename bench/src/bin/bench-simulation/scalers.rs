//! Tailrace's decision function, and models of three other autoscalers with their default settings.

use std::collections::VecDeque;

use tailrace_api::Scaling;
use tailrace_operator::autoscale::{Input, Partition, Sample, Situation, decide, patience};

use crate::world::{CAPACITY, PARTITIONS, World};

/// Is shown the world each second, and may name a number of replicas.
pub trait Scaler {
    fn look(&mut self, world: &World) -> Option<usize>;
}

#[derive(Default)]
pub struct Tailrace {
    history: Vec<Sample>,
    before_sleep: i32,
}

impl Scaler for Tailrace {
    fn look(&mut self, world: &World) -> Option<usize> {
        let (scaling, time) = (Scaling::default(), world.now as f64);
        let partitions = world
            .partitions
            .iter()
            .map(|at| Partition { end: at.end as i64, committed: Some(at.committed.round() as i64) });
        let input =
            Input { partitions: partitions.collect(), cost: Some(1.0 / CAPACITY), records: None, slowest: None };
        self.history.retain(|old| old.time > time - patience(&scaling) - 10.0);
        self.history.push(Sample { time, inputs: vec![input], ..Sample::default() });
        let situation = Situation {
            scaling,
            replicas: world.replicas as i32,
            before_sleep: self.before_sleep,
            unchanged_for: (world.now - world.changed) as f64,
            ready_for: world.ready_for().map(|seconds| seconds as f64),
        };
        let decision = decide(&situation, &self.history)?;
        self.before_sleep = situation.replicas;
        Some(decision.replicas as usize)
    }
}

/// KEDA's Kafka scaler, with the Horizontal Pod Autoscaler behind it.
#[derive(Default)]
pub struct Keda {
    threshold: f64,
    recommended: VecDeque<usize>,
    lagged: usize,
}

impl Keda {
    pub fn new(threshold: f64) -> Self {
        Self { threshold, ..Self::default() }
    }
}

impl Scaler for Keda {
    fn look(&mut self, world: &World) -> Option<usize> {
        let (lag, replicas) = (world.lag(), world.replicas);
        if world.now.is_multiple_of(30) {
            self.lagged = if lag > 0.0 { world.now } else { self.lagged };
            if world.now - self.lagged >= 300 || replicas == 0 {
                self.recommended.clear();
                return Some(usize::from(lag > 0.0));
            }
        }
        if !world.now.is_multiple_of(15) || replicas == 0 {
            return None;
        }
        let wanted = (lag / self.threshold).min(PARTITIONS as f64);
        let tolerated = (wanted / replicas as f64 - 1.0).abs() <= 0.1;
        self.recommended.push_front(if tolerated { replicas } else { wanted.ceil() as usize });
        self.recommended.truncate(300 / 15);
        Some(self.recommended.iter().copied().max()?.clamp(1, (2 * replicas).max(4)))
    }
}

/// The lag, the consumption and the workers of each of the last seconds.
#[derive(Default)]
struct Window(VecDeque<[f64; 3]>);

impl Window {
    fn add(&mut self, world: &World, seconds: usize) {
        self.0.push_front([world.lag(), world.consumed, world.working as f64]);
        self.0.truncate(seconds);
    }

    fn means(&self) -> [f64; 3] {
        [0, 1, 2].map(|field| self.0.iter().map(|second| second[field]).sum::<f64>() / self.0.len() as f64)
    }
}

#[derive(Default)]
pub struct Flink {
    window: Window,
    /// Since when it has wanted fewer, and the most that it has wanted since.
    shrinking: Option<(usize, usize)>,
}

impl Scaler for Flink {
    fn look(&mut self, world: &World) -> Option<usize> {
        self.window.add(world, 900);
        if !world.now.is_multiple_of(60) || world.now < world.changed + 300 + 900 {
            return None;
        }
        let ([_, consumed, _], lag, replicas) = (self.window.means(), world.lag(), world.replicas);
        let arriving = (consumed + (lag - self.window.0.back()?[0]) / 900.0).max(0.0);
        let (catch_up, true_rate) = (lag / 1800.0, replicas as f64 * CAPACITY);
        let at = |busy: f64| catch_up + arriving / 6.0 + arriving / busy;
        if (catch_up + arriving..=at(0.4)).contains(&true_rate) {
            self.shrinking = None;
            return None;
        }
        let least = (at(0.7) / CAPACITY).max(0.4 * replicas as f64).ceil().clamp(1.0, PARTITIONS as f64) as usize;
        let wanted = (least..=PARTITIONS).find(|count| PARTITIONS.is_multiple_of(*count))?;
        if wanted >= replicas || lag > 300.0 * true_rate {
            self.shrinking = None;
            return Some(wanted.max(replicas));
        }
        let (since, most) = self.shrinking.get_or_insert((world.now, wanted));
        *most = wanted.max(*most);
        let due = world.now >= *since + 3600;
        self.shrinking.take_if(|_| due).map(|(_, most)| most)
    }
}

#[derive(Default)]
pub struct Numaflow(Window);

impl Scaler for Numaflow {
    fn look(&mut self, world: &World) -> Option<usize> {
        self.0.add(world, 120);
        let (replicas, unchanged) = (world.replicas, world.now - world.changed);
        if !world.now.is_multiple_of(30) || unchanged < 90 {
            return None;
        }
        if replicas == 0 {
            return (unchanged >= 120).then_some(1);
        }
        let wanted = match self.0.means() {
            [0.0, 0.0, _] => 0,
            [_, 0.0, _] => replicas,
            [lag, rate, _] => ((lag / rate / 20.0 * world.working as f64).round() as usize).clamp(1, PARTITIONS),
        };
        Some(wanted.clamp(replicas.saturating_sub(2), replicas + 2))
    }
}
