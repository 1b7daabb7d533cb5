//! `tailrace install`: brings the binary into a pod with another image, whose own C library may be any or none.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

#[derive(clap::Args)]
pub struct Args {
    folder: PathBuf,
}

pub fn main(args: &Args) -> Result<()> {
    let copy = |from: &Path, name: &str| {
        std::fs::copy(from, args.folder.join(name)).with_context(|| format!("cannot copy {name}"))
    };
    copy(&std::env::current_exe()?, "tailrace")?;
    let maps = std::fs::read_to_string("/proc/self/maps")?;
    let libraries: BTreeSet<&str> = maps.lines().filter_map(|line| line.split_whitespace().nth(5)).collect();
    for (path, name) in libraries.into_iter().filter_map(|path| Some((path, path.rsplit_once('/')?.1))) {
        if name.contains(".so") {
            // The loader looks for libz.so.1, where the file is libz.so.1.2.13.
            let (stem, version) = name.split_once(".so.").unwrap_or((name, ""));
            let wanted = format!("{stem}.so.{}", version.split('.').next().unwrap_or_default());
            copy(Path::new(path), if name.starts_with("ld-") { "ld.so" } else { &wanted })?;
        }
    }
    Ok(())
}
