//! Smart plugs in 40 houses, each of which reports its load every 1 or 2 seconds. One reading in 100 is sent twice,
//! and one in 10 is 0, where the real data has more than 6 in 10.

use std::fmt::Write;

use fastrand::Rng;

pub const START: i64 = 1_377_986_400;

struct Plug {
    /// In milliwatts.
    usual: u32,
    next: i64,
}

pub struct Plugs {
    random: Rng,
    plugs: Vec<Plug>,
    id: u64,
    line: String,
}

impl Plugs {
    pub fn new(count: usize) -> Self {
        let mut random = Rng::with_seed(4);
        let plugs = (0..count).map(|_| Plug { usual: random.u32(1000..300_000), next: START }).collect();
        Self { random, plugs, id: 0, line: String::new() }
    }

    /// Gives the house and the CSV line of each reading in one second.
    pub fn second(&mut self, second: i64, mut send: impl FnMut(usize, &str)) {
        for (number, plug) in self.plugs.iter_mut().enumerate().filter(|(_, plug)| plug.next <= second) {
            plug.next = second + self.random.i64(1..=2);
            // The load drifts with the hour, so medians keep moving.
            let drift = (second / 60 % 120) as u32 * 20;
            let load = if self.random.u8(..10) == 0 { 0 } else { plug.usual + drift + self.random.u32(..5000) };
            self.id += 1;
            self.line.clear();
            let (house, household, plug) = (number % 40, number / 40 % 10, number / 400);
            let _ = write!(
                self.line,
                "{},{second},{}.{:03},1,{plug},{household},{house}",
                self.id,
                load / 1000,
                load % 1000
            );
            (0..1 + u8::from(self.random.u8(..100) == 0)).for_each(|_| send(house, &self.line));
        }
    }
}
