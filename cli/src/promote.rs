//! `tailrace promote`.

use anyhow::Result;
use tailrace_api::DatasetName;
use tailrace_lake::query::promote;

use crate::query::dataset;
use crate::{place, process};

#[derive(clap::Args)]
pub struct Args {
    /// A table in an Explorative zone
    #[arg(value_name = "ZONE/NAME", value_parser = dataset)]
    from: DatasetName,
    /// Its name in a Harmonized, Distilled or Delivery zone
    #[arg(value_name = "ZONE/NAME", value_parser = dataset)]
    to: DatasetName,
    #[command(flatten)]
    place: place::Args,
}

pub fn main(Args { from, to, place }: &Args) -> Result<()> {
    process::runtime()?.block_on(async {
        let rows = promote(&*place.open(true).await?, from, to).await?;
        eprintln!("{to} holds the {rows} rows of {from}, and does not expire");
        Ok(())
    })
}
