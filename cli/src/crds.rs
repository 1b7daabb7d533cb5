//! `tailrace crds`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use tailrace_api::manifest::yaml;

#[derive(clap::Args)]
pub struct Args {
    /// Writes a file for each into this folder
    #[arg(long, value_name = "DIR")]
    into: Option<PathBuf>,
}

pub fn main(args: &Args) -> Result<()> {
    for crd in tailrace_api::crds() {
        let text = yaml::to_string(&crd).map_err(anyhow::Error::msg)?;
        let text = format!("# Generated from the types in api/ by `make crds`.\n{text}");
        match &args.into {
            Some(folder) => std::fs::write(folder.join(format!("{}.yaml", crd.spec.names.plural)), text)?,
            None => write!(std::io::stdout(), "---\n{text}")?,
        }
    }
    Ok(())
}
