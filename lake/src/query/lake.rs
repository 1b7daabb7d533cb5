//! Finds the stores of zones, and their tables.

use async_trait::async_trait;
use tailrace_api::{DatasetName, did_you_mean};
use tailrace_engine::plan::RUNS;

use crate::store::Store;
use crate::table::Table;
use crate::{Result, invalid};

#[async_trait]
pub trait Lake: Send + Sync {
    /// Those that have tables.
    async fn zones(&self) -> Result<Vec<String>>;
    async fn zone(&self, name: &str) -> Result<Store>;
}

/// A lake with a folder for each zone.
#[async_trait]
impl Lake for Store {
    async fn zones(&self) -> Result<Vec<String>> {
        Ok(self.folders().await?.into_iter().filter(|name| !name.starts_with(['_', '.'])).collect())
    }

    async fn zone(&self, name: &str) -> Result<Store> {
        Ok(self.within(name))
    }
}

/// Archivers that sleep are woken together.
pub(super) async fn stores(lake: &dyn Lake) -> Result<Vec<(String, Store)>> {
    let open = async |zone: String| lake.zone(&zone).await.map(|store| (zone, store));
    futures::future::try_join_all(lake.zones().await?.into_iter().map(open)).await
}

/// SQL has no hyphens in a bare name, so an underscore finds one too.
fn choose(wanted: &str, known: Vec<String>, what: &str) -> Result<String> {
    let alike = || known.iter().find(|name| name.replace('-', "_") == wanted);
    match known.iter().find(|name| *name == wanted).or_else(alike) {
        Some(name) => Ok(name.clone()),
        None => {
            invalid(format!("{what} {wanted:?}{}", did_you_mean(wanted, known.iter().filter(|name| *name != RUNS))))
        }
    }
}

/// The latest version of a table, under its real name.
pub(super) async fn find(lake: &dyn Lake, wanted: &DatasetName) -> Result<(DatasetName, Table)> {
    let zone = choose(&wanted.zone, lake.zones().await?, "no zone with tables is called")?;
    let store = lake.zone(&zone).await?;
    let name = choose(&wanted.name, store.folders().await?, &format!("the zone {zone:?} has no table"))?;
    let (table, dataset) = (Table::open(&store, &name).await?, DatasetName { zone, name });
    if table.live().is_none() {
        invalid(format!("{dataset} has no rows yet, or has expired"))
    } else {
        Ok((dataset, table))
    }
}
