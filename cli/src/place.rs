//! Which lake a command means: a folder, a place on S3, or the zones of a cluster.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tailrace_engine::protect::Keys;
use tailrace_lake::Store;
use tailrace_lake::query::Lake;

use crate::cluster::{self, Archivers, Cluster};
use crate::error::misuse;
use crate::keys;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// A folder or s3:// URL with a folder for each zone [default: the zones of the current cluster]
    #[arg(long, value_name = "DIR", conflicts_with_all = ["namespace", "context"])]
    lake: Option<String>,
    #[command(flatten)]
    cluster: cluster::Args,
}

fn is_remote(location: &str) -> bool {
    location.starts_with("s3://")
}

/// Makes the folder if it is missing.
pub fn create(location: &str) -> Result<Store> {
    if !is_remote(location) {
        std::fs::create_dir_all(location).with_context(|| format!("cannot use the folder {location}"))?;
    }
    Ok(Store::open(location)?)
}

/// The folder in which `run` keeps what a cluster keeps in Kubernetes.
pub fn own_folder(lake: Option<&str>) -> PathBuf {
    Path::new(lake.filter(|lake| !is_remote(lake)).unwrap_or(".tailrace")).join("_run")
}

/// Where the zones' keys are, if no other place is `given`.
pub fn key_folder(given: Option<&Path>, lake: Option<&str>) -> PathBuf {
    given.map_or_else(|| own_folder(lake).join("keys"), Path::to_owned)
}

impl Args {
    pub async fn open(&self, to_write: bool) -> Result<Box<dyn Lake>> {
        match &self.lake {
            Some(lake) if is_remote(lake) || Path::new(lake).is_dir() => Ok(Box::new(Store::open(lake)?)),
            Some(lake) => misuse(format!("--lake: there is no folder {lake}")),
            None => Ok(Box::new(Archivers::new(self.connect().await?, to_write))),
        }
    }

    async fn connect(&self) -> Result<Cluster> {
        self.cluster.connect().await.context("without --lake DIR, the lake is that of a cluster")
    }

    pub async fn keys(&self, folder: Option<&Path>) -> Result<Keys> {
        match folder.is_some() || self.lake.is_some() {
            true => keys::read(&key_folder(folder, self.lake.as_deref())),
            false => self.connect().await?.keys().await,
        }
    }
}
