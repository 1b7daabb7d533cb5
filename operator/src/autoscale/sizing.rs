//! How many workers some arrivals and a lag take. Load is counted in workers: offsets a second, times the seconds that
//! one costs.

use tailrace_api::Scaling;

use super::sample::{Input, Sample};

/// The number of samples from which the partitions' usual shares are taken.
const USUAL: usize = 30;

pub struct Sizing {
    catch_up: f64,
    /// For each input and partition: its share of a second's arrivals, summed over the last seconds.
    shares: Vec<Vec<f64>>,
}

pub fn total(rates: &[f64]) -> f64 {
    rates.iter().sum()
}

/// In the same proportions, with another total.
fn scaled(rates: &[f64], to: f64) -> Vec<f64> {
    let sum = total(rates);
    rates.iter().map(|rate| if sum > 0.0 { rate / sum * to } else { 0.0 }).collect()
}

impl Sizing {
    pub fn new(scaling: &Scaling, history: &[Sample]) -> Option<Self> {
        let mut shares: Vec<Vec<f64>> =
            history.last()?.inputs.iter().map(|input| vec![0.0; input.partitions.len()]).collect();
        for pair in history.windows(2).rev().take(USUAL) {
            for (input, sums) in shares.iter_mut().enumerate() {
                sums.iter_mut()
                    .zip(scaled(&pair[1].arrivals(&pair[0], input), 1.0))
                    .for_each(|(sum, share)| *sum += share);
            }
        }
        Some(Self { catch_up: scaling.catch_up.0.as_secs_f64(), shares })
    }

    /// What the neediest input takes, since each has a thread of its own in every pod. An input that has work but no
    /// known cost leaves the answer open.
    pub fn workers(&self, now: &Sample, arrivals: impl Fn(usize) -> Option<Vec<f64>>, busy: f64) -> Option<i32> {
        now.inputs.iter().zip(&self.shares).enumerate().try_fold(1, |most, (index, (input, shares))| {
            let arrivals = arrivals(index)?;
            if input.lag() == 0 && total(&arrivals) == 0.0 {
                return Some(most);
            }
            // Producers write to one partition after the other, so a skew buys pods only if it is also the usual one.
            let usual = if total(shares) > 0.0 { scaled(shares, total(&arrivals)) } else { arrivals.clone() };
            let needed = |arrivals: &[f64]| spread(input, arrivals, busy, self.catch_up);
            Some(most.max(needed(&arrivals)?.min(needed(&usual)?)))
        })
    }
}

/// A group gives each worker the same number of partitions, whatever their load. So this finds how many partitions the
/// worker with the heaviest can have.
fn spread(input: &Input, arrivals: &[f64], busy: f64, catch_up: f64) -> Option<i32> {
    let cost = input.cost.filter(|_| input.partitions.iter().all(|partition| partition.committed.is_some()))?;
    let loads = input
        .partitions
        .iter()
        .zip(arrivals)
        .map(|(partition, rate)| (cost * (rate / busy + partition.lag() as f64 / catch_up), cost * rate));
    let mut loads: Vec<(f64, f64)> = loads.collect();
    loads.sort_by(|a, b| b.0.total_cmp(&a.0));
    let ((heaviest, arriving), others) = loads.split_first()?;
    let usual = others.iter().map(|(load, _)| load).sum::<f64>() / others.len().max(1) as f64;
    // No number of pods gives one partition more than one worker, so its neighbours are always left some room.
    let room = (1.0 - heaviest).max(if *arriving < 1.0 { (1.0 - arriving) / 2.0 } else { 0.15 });
    let each = 1.0 + (room / usual.max(1e-9)).floor();
    let with_work = loads.iter().filter(|(load, _)| *load > 0.0).count();
    Some(((loads.len() as f64 / each).ceil() as i32).min(with_work as i32))
}
