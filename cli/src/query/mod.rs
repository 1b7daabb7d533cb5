//! `tailrace query`.

mod output;

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;
use tailrace_api::DatasetName;
use tailrace_engine::time::show;
use tailrace_lake::query::{query, save};
use tailrace_project::load;

use crate::progress::Progress;
use crate::{place, process};
use output::Format;
pub use output::cells;

const TABLES: &str = "\
Tables:
  zone.dataset                              its latest version; write _ for a hyphen
  zone.dataset VERSION AS OF 3
  zone.dataset TIMESTAMP AS OF '2026-01-31T00:00:00Z'
  table_changes('zone.dataset', 4, 7)       what the versions 4 to 7 changed; also between times
  table_history('zone.dataset')             its versions
  catalog                                   all tables, with columns and lineage
  runs                                      all runs of files, uploads, APIs and databases";

#[derive(clap::Args)]
#[command(after_help = TABLES)]
pub struct Args {
    /// One SELECT, or - for standard input
    sql: String,
    #[command(flatten)]
    place: place::Args,
    /// Reads every dataset as it was at this time
    #[arg(long, value_name = "TIME")]
    as_of: Option<String>,
    /// [default: by the ending of --output; else a table on a terminal, and JSON lines elsewhere]
    #[arg(long)]
    format: Option<Format>,
    /// Writes the result to this file. The name of a format stands for that, as with kubectl
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Saves the result as a table of an Explorative zone, where it expires
    #[arg(long, value_name = "ZONE/NAME", value_parser = dataset, conflicts_with_all = ["format", "output", "reveal"])]
    into: Option<DatasetName>,
    /// Fetches the zones' keys, so that reveal(column) gives a protected value
    #[arg(long)]
    reveal: bool,
    /// The folder that holds those keys [default: the cluster's Secrets, or _run/keys in the lake]
    #[arg(long, value_name = "DIR", requires = "reveal")]
    keys: Option<PathBuf>,
}

/// A dataset's name as manifests or SQL write it. It becomes a path, so it must be one that a manifest may have.
pub fn dataset(text: &str) -> Result<DatasetName, &'static str> {
    let name = text.replacen('.', "/", usize::from(!text.contains('/'))).parse().ok().filter(DatasetName::is_valid);
    name.ok_or("expected ZONE/NAME in lower-case letters, digits and hyphens")
}

pub fn main(args: &Args) -> Result<()> {
    process::log("warn");
    let sql = if args.sql == "-" { load::read_text("-".as_ref())? } else { args.sql.clone() };
    let named = args.output.as_ref().and_then(|name| Format::from_str(name.to_str()?, false).ok());
    let file = args.output.as_deref().filter(|_| named.is_none());
    let format = Format::choose(args.format.or(named), file)?;
    process::runtime()?.block_on(async {
        let progress = Progress::new("reading the lake");
        let lake = args.place.open(args.into.is_some()).await?;
        let keys = if args.reveal { Some(args.place.keys(args.keys.as_deref()).await?) } else { None };
        let answer = query(&*lake, &sql, args.as_of.as_deref(), keys).await?;
        let Some(into) = &args.into else { return output::write(answer.rows, format, file, &progress).await };
        let (rows, expires) = save(&*lake, into, answer).await?;
        progress.clear();
        eprintln!("{into} holds {rows} rows until {}; `tailrace promote` keeps them", show(expires / 1000 * 1_000_000));
        Ok(())
    })
}
