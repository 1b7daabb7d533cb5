//! The loads, in workers' worth at each second.

use std::f64::consts::TAU;

use fastrand::Rng;

use crate::world::{CAPACITY, PARTITIONS};

const HOUR: usize = 3600;

pub struct Trace {
    pub name: &'static str,
    pub seconds: usize,
    pub load: fn(usize) -> f64,
    /// The share of it that goes to one partition, beside an even spread of the rest.
    hot: f64,
}

pub const TRACES: [Trace; 6] = [
    Trace {
        name: "step",
        seconds: 3 * HOUR,
        load: |time| if (1807..5407).contains(&time) { 6.0 } else { 0.6 },
        hot: 0.0,
    },
    Trace { name: "ramp", seconds: 3 * HOUR, load: |time| 8.5 - 8.0 * (time as f64 / 5400.0 - 1.0).abs(), hot: 0.0 },
    Trace {
        name: "daily",
        seconds: 24 * HOUR,
        load: |time| 4.3 - 4.0 * (TAU * time as f64 / 86_400.0).cos(),
        hot: 0.0,
    },
    // Two minutes in every twenty.
    Trace {
        name: "burst",
        seconds: 3 * HOUR,
        load: |time| if (607..727).contains(&(time % 1201)) { 7.0 } else { 0.7 },
        hot: 0.0,
    },
    // Five minutes in every half hour.
    Trace { name: "idle", seconds: 3 * HOUR, load: |time| if time % 1807 < 300 { 1.5 } else { 0.0 }, hot: 0.0 },
    Trace {
        name: "hot partition",
        seconds: 3 * HOUR,
        load: |time| if (1807..7207).contains(&time) { 1.6 } else { 0.4 },
        hot: 0.45,
    },
];

impl Trace {
    /// Each partition's records in one second, give or take a fifth.
    pub fn arrivals(&self, time: usize, random: &mut Rng) -> Vec<f64> {
        let share =
            |partition: usize| (1.0 - self.hot) / PARTITIONS as f64 + if partition == 0 { self.hot } else { 0.0 };
        (0..PARTITIONS)
            .map(|partition| ((self.load)(time) * CAPACITY * share(partition) * (0.8 + 0.4 * random.f64())).round())
            .collect()
    }
}
