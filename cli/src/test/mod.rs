//! `tailrace test`: runs pipelines on given rows, and compares with expected ones.

mod case;
mod compare;
mod rehearse;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use tailrace_worker::log::Stress;

use crate::load::files_in;
use crate::{misuse, process};
use case::{Case, Suite};

/// Beyond this many records, a restore after each would take too long.
const STRESSED_UP_TO: u64 = 1000;

/// After a plain run, a case must pass under each of these too.
const STRESSES: [Stress; 3] = [
    Stress { partitions: 1, batch: 1, restore: true },
    Stress { partitions: 3, batch: 7, restore: true },
    Stress { partitions: 4, batch: 2, restore: false },
];

#[derive(clap::Args)]
pub struct Args {
    /// *.test.yaml files, or folders to search for them
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
    /// Runs only the cases whose name contains this
    #[arg(long, value_name = "TEXT")]
    only: Option<String>,
}

fn find(path: &Path, found: &mut Vec<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        found.push(path.into());
        return Ok(());
    }
    for entry in files_in(path, &[""])? {
        let name = entry.file_name().unwrap_or_default().to_string_lossy();
        if name.ends_with(".test.yaml") || (entry.is_dir() && !entry.is_symlink() && !name.starts_with('.')) {
            find(&entry, found)?;
        }
    }
    Ok(())
}

pub fn main(args: &Args) -> Result<()> {
    process::log("warn");
    let (mut files, runtime) = (Vec::new(), process::runtime()?);
    args.paths.iter().try_for_each(|path| find(path, &mut files))?;
    let (mut passed, mut failed, mut out) = (0, 0, std::io::stdout());
    let suites = files.iter().map(|file| Suite::read(file)).collect::<Result<Vec<_>>>()?;
    for (file, suite) in files.iter().zip(&suites) {
        for case in suite.cases.iter().filter(|case| args.only.as_ref().is_none_or(|only| case.name.contains(only))) {
            let differences = check(suite, case, &runtime)?;
            writeln!(
                out,
                "{} {}: {}",
                if differences.is_empty() { "ok    " } else { "FAILED" },
                file.display(),
                case.name
            )?;
            differences.iter().try_for_each(|line| writeln!(out, "    {line}"))?;
            *if differences.is_empty() { &mut passed } else { &mut failed } += 1;
        }
    }
    if passed + failed == 0 {
        return misuse("found no case in a *.test.yaml file");
    }
    writeln!(out, "{passed} passed, {failed} failed")?;
    if failed > 0 { bail!("not all cases passed") } else { Ok(()) }
}

/// What differs from the expected, under the first conditions where anything does.
fn check(suite: &Suite, case: &Case, runtime: &tokio::runtime::Runtime) -> Result<Vec<String>> {
    let rehearsal = rehearse::Rehearsal::new(suite, case)?;
    std::env::set_current_dir(suite.folder())?;
    let (differences, records) = rehearsal.run(Stress::default(), runtime)?;
    if !differences.is_empty() || !case.stress || records > STRESSED_UP_TO {
        return Ok(differences);
    }
    for stress @ Stress { partitions, batch, restore } in STRESSES {
        let (mut differences, _) = rehearsal.run(stress, runtime)?;
        if !differences.is_empty() {
            let restores = if restore { " and a restore after each" } else { "" };
            differences.insert(
                0,
                format!("it passes in one batch, but not with {partitions} partitions, batches of {batch}{restores}"),
            );
            return Ok(differences);
        }
    }
    Ok(Vec::new())
}
