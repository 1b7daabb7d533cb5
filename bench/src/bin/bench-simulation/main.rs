//! Runs the autoscalers on the same seeded traces. It prints a JSON line for each pair, draws a plot, and fails if
//! another does better than Tailrace's.

mod plot;
mod scalers;
mod traces;
mod world;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Parser;
use serde_json::json;

use scalers::{Flink, Keda, Numaflow, Scaler, Tailrace};
use traces::{TRACES, Trace};
use world::World;

/// KEDA's default is the first.
const THRESHOLDS: [f64; 12] = [10.0, 20.0, 50.0, 70.0, 100.0, 200.0, 500.0, 1000.0, 2000.0, 5000.0, 10_000.0, 20_000.0];

#[derive(Parser)]
struct Args {
    /// The SVG file to write
    plot: PathBuf,
}

#[derive(Clone)]
struct Run {
    name: String,
    behind: usize,
    replica_seconds: usize,
    /// When each number of replicas began.
    moves: Vec<(usize, usize)>,
}

fn simulate(name: &str, trace: &Trace, mut scaler: impl Scaler) -> Run {
    let (mut world, mut random) = (World::new(), fastrand::Rng::with_seed(5));
    let mut run = Run { name: name.into(), behind: 0, replica_seconds: 0, moves: vec![(0, world.replicas)] };
    for time in 0..trace.seconds {
        world.pass_second(&trace.arrivals(time, &mut random));
        run.behind += usize::from(world.is_behind());
        run.replica_seconds += world.replicas;
        if let Some(replicas) = scaler.look(&world).filter(|replicas| *replicas != world.replicas) {
            world.rescale(replicas);
            run.moves.push((time, replicas));
        }
    }
    run
}

/// Tailrace's run comes first.
fn compare(trace: &Trace) -> Result<Vec<Run>> {
    let keda = THRESHOLDS.map(|threshold| simulate("KEDA", trace, Keda::new(threshold)));
    let best = keda.iter().min_by_key(|run| (run.behind, run.replica_seconds)).unwrap_or(&keda[0]);
    let runs = vec![
        simulate("Tailrace", trace, Tailrace::default()),
        keda[0].clone(),
        Run { name: "KEDA, tuned".into(), ..best.clone() },
        simulate("Flink", trace, Flink::default()),
        simulate("Numaflow", trace, Numaflow::default()),
    ];
    for Run { name, behind, replica_seconds, moves } in &runs {
        let figures = json!({"trace": trace.name, "scaler": name, "seconds_behind": behind, "replica_seconds": replica_seconds, "rescales": moves.len() - 1});
        println!("{figures}");
    }
    for other in runs.iter().chain(&keda) {
        let better = other.behind < runs[0].behind && other.replica_seconds < runs[0].replica_seconds;
        ensure!(!better, "{} does better on both counts on the trace {:?}", other.name, trace.name);
    }
    Ok(runs)
}

fn main() -> Result<()> {
    let args = Args::parse();
    let results: Vec<(&Trace, Vec<Run>)> =
        TRACES.iter().map(|trace| Ok((trace, compare(trace)?))).collect::<Result<_>>()?;
    plot::draw(&args.plot, &results)?;
    let behind = |scaler: usize| results.iter().map(|(_, runs)| runs[scaler].behind).sum::<usize>();
    let best = (1..results[0].1.len()).map(behind).min().unwrap_or(0);
    println!("{}", json!({"seconds_behind": behind(0), "of_the_best_other": best}));
    ensure!(2 * behind(0) <= best, "Tailrace is behind for more than half as long as the best other");
    Ok(())
}
