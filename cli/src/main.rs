//! The `tailrace` command.

mod archiver;
mod cluster;
mod console;
mod crds;
mod error;
mod init;
mod install;
mod kafka;
mod keys;
mod operator;
mod place;
mod pod;
mod process;
mod progress;
mod promote;
mod query;
mod redrive;
mod run;
mod status;
mod table;
mod tail;
mod test;
mod trigger;
mod validate;
mod worker;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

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
    /// Writes a first Pipeline for a file, with the schema that its records have
    Init(init::Args),
    /// Runs manifests in one process
    Run(run::Args),
    /// Checks manifests, and prints each stage's columns
    Validate(validate::Args),
    /// Runs *.test.yaml cases: given rows, expected rows
    Test(test::Args),
    /// Shows how a cluster's pipelines and zones are doing, and why
    Status(status::Args),
    /// Shows the latest rows of a dataset or a stage, or dead letters
    Tail(tail::Args),
    /// Opens the operator's console on a local port
    Console(console::Args),
    /// Sends dead letters through their stages again
    Redrive(redrive::Args),
    /// Runs SQL over the tables of zones, at any version or time
    Query(query::Args),
    /// Moves a query's saved result from an Explorative zone to one that keeps it
    Promote(promote::Args),
    /// Starts a run of a pipeline's files, APIs and databases
    Trigger(trigger::Args),
    /// Prints the CustomResourceDefinitions
    Crds(crds::Args),
    /// Prints a script that completes commands and flags in a shell
    Completions { shell: clap_complete::Shell },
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

/// As with kubectl, the namespace and the context may also stand before the command.
fn arguments() -> Vec<OsString> {
    let (mut all, mut command): (Vec<OsString>, _) = (std::env::args_os().collect(), 1);
    while let Some(flag) = all.get(command).and_then(|flag| flag.to_str()) {
        command += match flag {
            "-n" | "--namespace" | "--context" => 2,
            _ if ["-n", "--namespace=", "--context="].iter().any(|start| flag.starts_with(start)) => 1,
            _ => break,
        };
    }
    all.get_mut(1..=command).into_iter().for_each(|leading| leading.rotate_right(1));
    all
}

/// The crate would panic on a pipe that is closed.
fn completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "tailrace", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

fn main() -> ExitCode {
    tailrace_connectors::choose_cryptography();
    let result = match Cli::parse_from(arguments()).command {
        Command::Init(args) => init::main(&args),
        Command::Status(args) => status::main(&args),
        Command::Tail(args) => tail::main(&args),
        Command::Console(args) => console::main(&args),
        Command::Redrive(args) => redrive::main(&args),
        Command::Completions { shell } => completions(shell),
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
    process::report(&error);
    ExitCode::from(error::exit_status(&error))
}
