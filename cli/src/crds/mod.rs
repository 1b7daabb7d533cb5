//! `tailrace crds`.

mod editors;
mod kinds;
mod reference;

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use tailrace_api::manifest::yaml;

#[derive(clap::Args)]
pub struct Args {
    /// Writes a file for each into this folder
    #[arg(long, value_name = "DIR")]
    into: Option<PathBuf>,
    /// Prints their fields in another form
    #[arg(long = "as", value_name = "FORM", conflicts_with = "into")]
    form: Option<Form>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Form {
    /// For editors, which then complete and check manifests
    JsonSchema,
    /// A reference
    Markdown,
}

pub fn main(args: &Args) -> Result<()> {
    match args.form {
        Some(Form::JsonSchema) => Ok(writeln!(std::io::stdout(), "{:#}", editors::schema())?),
        Some(Form::Markdown) => Ok(write!(std::io::stdout(), "{}", reference::page())?),
        None => definitions(args),
    }
}

fn definitions(args: &Args) -> Result<()> {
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
