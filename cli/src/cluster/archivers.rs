//! A cluster's lake from outside: each zone's files come from its archiver, through the API server.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use async_trait::async_trait;
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use kube::api::ListParams;
use parking_lot::Mutex;
use tailrace_api::{WAKE_ANNOTATION, ZONE_LABEL, Zone};
use tailrace_engine::names::archiver;
use tailrace_lake::query::Lake;
use tailrace_lake::{Error, Store};

use super::tunnel::Tunnel;
use super::{Cluster, explain};

/// Long enough to attach a volume and to pull the image.
const PATIENCE: Duration = Duration::from_secs(120);
/// A call that comes as the archiver goes to sleep is lost, so it is repeated.
const CALL_EVERY: Duration = Duration::from_secs(5);

pub struct Archivers {
    cluster: Cluster,
    /// The name of the token.
    role: &'static str,
    reached: Mutex<HashMap<String, (Store, Tunnel)>>,
}

#[async_trait]
impl Lake for Archivers {
    async fn zones(&self) -> Result<Vec<String>, Error> {
        let zones = self.cluster.zones().await.map_err(storage)?;
        Ok(zones.iter().filter(|zone| zone.spec.is_stored()).map(ResourceExt::name_any).collect())
    }

    async fn zone(&self, name: &str) -> Result<Store, Error> {
        if let Some((store, _)) = self.reached.lock().get(name) {
            return Ok(store.clone());
        }
        if !self.zones().await?.iter().any(|zone| zone == name) {
            let namespace = &self.cluster.namespace;
            return Err(Error::Invalid(format!("the namespace {namespace} has no Zone {name:?} with tables")));
        }
        let reached = self.reach(name).await.with_context(|| format!("the zone {name:?}")).map_err(storage)?;
        Ok(self.reached.lock().entry(name.into()).or_insert(reached).0.clone())
    }
}

fn storage(error: anyhow::Error) -> Error {
    Error::Storage(format!("{error:#}"))
}

impl Archivers {
    pub fn new(cluster: Cluster, to_write: bool) -> Self {
        Self { cluster, role: if to_write { "writer" } else { "reader" }, reached: Mutex::default() }
    }

    /// Wakes the archiver if it sleeps.
    async fn reach(&self, zone: &str) -> Result<(Store, Tunnel)> {
        let (began, mut called) = (Instant::now(), None::<Instant>);
        loop {
            let why = match self.try_pod(zone).await? {
                Some(Ok(reached)) => return Ok(reached),
                Some(Err(why)) => why.to_string(),
                None => {
                    let status =
                        self.cluster.api::<Zone>().get(zone).await.map_err(explain)?.status.unwrap_or_default();
                    let sleeps = status.archiver.is_some_and(|archiver| archiver.replicas == 0);
                    if sleeps && called.is_none_or(|last| last.elapsed() > CALL_EVERY) {
                        self.cluster.annotate::<Zone>(zone, &[WAKE_ANNOTATION.into()]).await?;
                        called = Some(Instant::now());
                    }
                    let unready = status.conditions.into_iter().find(|condition| condition.status != "True");
                    unready.map_or("it has no pod; does the operator run?".into(), |condition| condition.message)
                }
            };
            if began.elapsed() > PATIENCE {
                bail!("its archiver has not answered for {} s: {why}", PATIENCE.as_secs());
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    }

    /// Gives none if no pod runs.
    async fn try_pod(&self, zone: &str) -> Result<Option<Result<(Store, Tunnel), Error>>> {
        let pods = self.cluster.api::<Pod>();
        let listed = pods
            .list(&ListParams::default().labels(&format!("{ZONE_LABEL}={zone}")).fields("status.phase=Running"))
            .await;
        let pod = listed.map_err(explain)?.into_iter().find(|pod| pod.metadata.deletion_timestamp.is_none());
        let Some((pod, token)) = pod.zip(self.cluster.secret(&archiver(zone), self.role).await?) else {
            return Ok(None);
        };
        let tunnel = Tunnel::open(pods, pod.name_any(), PORT).await?;
        let store = Store::remote(&tunnel.url, &String::from_utf8_lossy(&token))?;
        Ok(Some(store.folders().await.map(|_| (store, tunnel))))
    }
}

/// Where an archiver serves its files.
pub const PORT: u16 = tailrace_operator::SERVICE_PORT;
