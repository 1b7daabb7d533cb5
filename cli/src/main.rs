//! The `tailrace` command.

mod archiver;
mod cluster;
mod crds;
mod install;
mod kafka;
mod keys;
mod load;
mod operator;
mod place;
mod pod;
mod process;
mod promote;
mod query;
mod run;
mod table;
mod test;
mod trigger;
mod validate;
mod worker;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// It also stands in for `malloc`, because librdkafka allocates for every message.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Streaming pipelines, on Kubernetes or in one process.
#[derive(Parser)]
#[command(
    name = "tailrace",
    version,
    after_help = "Exit status: 0 done, with or without dead letters; 1 failed; 2 wrong manifest or call."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Runs manifests in one process
    Run(run::Args),
    /// Checks manifests, and prints each stage's columns
    Validate(validate::Args),
    /// Runs *.test.yaml cases: given rows, expected rows
    Test(test::Args),
    /// Runs SQL over the tables of zones, at any version or time
    Query(query::Args),
    /// Moves a query's saved result from an Explorative zone to one that keeps it
    Promote(promote::Args),
    /// Starts a run of a pipeline's files, APIs and databases
    Trigger(trigger::Args),
    /// Prints the CustomResourceDefinitions
    Crds(crds::Args),
    /// Runs the operator; the chart does this
    Operator(Box<operator::Args>),
    /// Runs one stage; the operator's pods do this
    Worker(worker::Args),
    /// Writes and serves one zone's tables; the operator's pods do this
    Archiver(archiver::Args),
    /// Copies the binary and its libraries to a folder, for a pod with another image
    #[command(hide = true)]
    Install(install::Args),
}

/// The manifests or the call are wrong. Each of its lines stands by itself.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Misuse(String);

fn misuse<T>(message: impl ToString) -> anyhow::Result<T> {
    Err(Misuse(message.to_string()).into())
}

fn main() -> ExitCode {
    tailrace_worker::choose_cryptography();
    let result = match Cli::parse().command {
        Command::Run(args) => run::main(&args),
        Command::Validate(args) => validate::main(&args),
        Command::Test(args) => test::main(&args),
        Command::Query(args) => query::main(&args),
        Command::Promote(args) => promote::main(&args),
        Command::Trigger(args) => trigger::main(&args),
        Command::Archiver(args) => archiver::main(&args),
        Command::Crds(args) => crds::main(&args),
        Command::Operator(args) => operator::main(*args),
        Command::Worker(args) => worker::main(&args),
        Command::Install(args) => install::main(&args),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    format!("{error:#}").lines().for_each(|line| eprintln!("error: {line}"));
    let wrong = error.is::<Misuse>() || matches!(error.downcast_ref(), Some(tailrace_lake::Error::Invalid(_)));
    ExitCode::from(if wrong { 2 } else { 1 })
}
