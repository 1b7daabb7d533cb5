//! Feeds a deployment in parts, while its processes are killed at random moments and their number changes.

use std::time::Duration;

use fastrand::Rng;

use super::{Deployment, Process};

pub const PARTS: usize = 10;

/// One of the parts of some lines.
pub fn part(lines: &[String], part: usize) -> String {
    lines[lines.len() * part / PARTS..lines.len() * (part + 1) / PARTS].iter().map(|line| format!("{line}\n")).collect()
}

/// Gives the processes that run at the end. `has_output` says whether the first rows are through, so that the kills do
/// not all hit processes that are still starting.
pub fn disturb(
    deployment: &Deployment,
    seed: u64,
    mut feed: impl FnMut(usize),
    has_output: impl Fn() -> bool,
) -> Vec<Process> {
    let (mut random, mut processes) = (Rng::with_seed(seed), vec![deployment.start()]);
    (0..2).for_each(&mut feed);
    tailrace_e2e::eventually("the first rows", || tailrace_e2e::equal(has_output(), true));
    for part in 2..PARTS {
        match part {
            3 | 5 => processes.push(deployment.start()),
            8 => processes.pop().unwrap().stop(),
            _ => {}
        }
        // These pauses wait for nothing: they choose the moments of the kills.
        std::thread::sleep(Duration::from_millis(random.u64(500..2500)));
        feed(part);
        std::thread::sleep(Duration::from_millis(random.u64(0..300)));
        let victim = random.usize(..processes.len());
        drop(processes.remove(victim));
        processes.insert(victim, deployment.start());
    }
    processes
}
