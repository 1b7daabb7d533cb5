//! `tailrace test`: runs pipelines on given rows, and compares with expected ones.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use tailrace_connectors::Builtin;
use tailrace_project::load::files_in;
use tailrace_project::test::{Rehearsal, Suite};

use crate::error::misuse;
use crate::process;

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
    let suites = files.iter().map(|file| Suite::read(file)).collect::<Result<Vec<_>, _>>()?;
    for (file, suite) in files.iter().zip(&suites) {
        for case in suite.cases.iter().filter(|case| args.only.as_ref().is_none_or(|only| case.name.contains(only))) {
            let rehearsal = Rehearsal::new(suite, case)?;
            std::env::set_current_dir(suite.folder())?;
            let differences = rehearsal.check(Builtin::answering, runtime.handle())?;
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
