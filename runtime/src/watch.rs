//! Watches what no single segment sees: the memory of the process, and whether any broker answers.

use std::time::Duration;

use tailrace_api::OUT_OF_MEMORY;

use crate::context::Context;
use crate::{Error, Result};

/// The seconds between two surveys. A process that only reads from a stale broker meets no failure that would start one.
const SURVEYS: u64 = 30;

/// Goes on until the stages are `done` or told to stop. The broker is asked about `topic`.
pub fn watch(cx: &Context, topic: Option<&str>, done: &(dyn Fn() -> bool + Sync)) -> Result<()> {
    if let Some(topic) = topic.filter(|_| cx.mode.has_broker) {
        // A pod that ends does not wait for this thread's last question.
        let (log, health, stop, topic) = (cx.log.clone(), cx.health.clone(), cx.stop.clone(), topic.to_owned());
        std::thread::spawn(move || {
            for second in (1..).take_while(|_| stop.sleep(Duration::from_secs(1)).is_ok()) {
                health.set_cut_off(!log.answers(&topic) && !log.answers(&topic));
                if second % SURVEYS == 0 {
                    log.survey(&topic);
                }
            }
        });
    }
    watch_memory(cx, done)
}

/// Stops with a reason, where the kernel would kill the process without one.
fn watch_memory(cx: &Context, done: impl Fn() -> bool) -> Result<()> {
    let Some(limit) = cx.options.memory_limit else { return Ok(()) };
    while !done() && cx.stop.sleep(Duration::from_millis(50)).is_ok() {
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let kibibytes: Option<u64> =
            status.lines().find_map(|line| line.strip_prefix("RssAnon:")?.split_whitespace().next()?.parse().ok());
        cx.metrics.memory.set((kibibytes.unwrap_or(0) << 10) as f64 / limit as f64);
        if cx.metrics.memory.get() > 0.85 {
            let held = cx.metrics.largest_states();
            cx.stop.set();
            return Err(Error::Fatal(format!(
                "{OUT_OF_MEMORY}: it has reached 85% of the limit of {} MiB{held}; raise pod.resources.limits.memory, run more \
                 workers, or let state expire sooner",
                limit >> 20
            )));
        }
    }
    Ok(())
}
