//! Shares a batch among the cores, for the steps that take each row by itself.

use std::sync::OnceLock;
use std::time::Instant;

use rayon_core::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

/// Less work than this is not worth handing over.
const LEAST_SECONDS: f64 = 0.0005;
/// A batch seldom has work for more, and a pod without a limit sees all the cores of its node.
const MOST_BY_DEFAULT: usize = 8;

pub struct Cores {
    count: usize,
    /// The threads beside the caller's, from the first batch that needs them.
    helpers: OnceLock<Option<ThreadPool>>,
}

/// The seconds that a step has last taken for a row.
#[derive(Clone, Copy)]
pub struct Cost(f64);

impl Default for Cost {
    fn default() -> Self {
        Self(1e-6)
    }
}

impl Cores {
    /// By default, as many as the process may use.
    pub fn new(count: Option<usize>) -> Self {
        let given = || std::thread::available_parallelism().map_or(1, |count| count.get().min(MOST_BY_DEFAULT));
        Self { count: count.unwrap_or_else(given), helpers: OnceLock::new() }
    }

    pub(crate) fn count(&self) -> usize {
        self.count
    }

    fn helpers(&self) -> Option<&ThreadPool> {
        let pool = || ThreadPoolBuilder::new().num_threads(self.count - 1).thread_name(|_| "helper".into()).build();
        self.helpers.get_or_init(|| pool().ok()).as_ref()
    }

    /// Cuts so many `rows` into pieces, and has `work` done on each with its start, its length and one of the `tools`.
    /// Gives the starts with the results, in order.
    pub(crate) fn share<W: Send, T: Send>(
        &self,
        rows: usize,
        cost: &mut Cost,
        tools: &mut [W],
        work: impl Fn(&mut W, usize, usize) -> Result<T> + Sync,
    ) -> Result<Vec<(usize, T)>> {
        let wanted = ((rows as f64 * cost.0 / LEAST_SECONDS) as usize).min(tools.len()).min(rows);
        let helpers = (wanted > 1).then(|| self.helpers()).flatten();
        let count = if helpers.is_some() { wanted } else { 1 };
        let start = |piece: usize| rows * piece / count;
        let run = |piece: usize, tool: &mut W| work(tool, start(piece), start(piece + 1) - start(piece));
        let [own, others @ ..] = &mut tools[..count] else { return Ok(Vec::new()) };
        let mut timed = || {
            let (began, result) = (Instant::now(), run(0, own));
            *cost = Cost(began.elapsed().as_secs_f64() / start(1).max(1) as f64);
            result
        };
        let mut later: Vec<Result<T>> = others.iter().map(|_| Err(Error::Stopped)).collect();
        let first = match helpers {
            None => timed(),
            Some(helpers) => helpers.in_place_scope(|scope| {
                for (piece, (tool, result)) in (1..).zip(others.iter_mut().zip(&mut later)) {
                    let run = &run;
                    scope.spawn(move |_| *result = run(piece, tool));
                }
                timed()
            }),
        };
        [first].into_iter().chain(later).enumerate().map(|(piece, result)| Ok((start(piece), result?))).collect()
    }
}
