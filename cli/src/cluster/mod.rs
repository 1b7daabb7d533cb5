//! The cluster that the kubeconfig names.

mod archivers;
mod operator;
mod tunnel;

use anyhow::{Context, Result};
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::core::v1::Secret;
use kube::api::{Patch, PatchParams};
use kube::config::KubeConfigOptions;
use kube::{Api, Client, Config, Resource, ResourceExt};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};
use tailrace_api::{Pipeline, Zone, did_you_mean};
use tailrace_engine::names::key_secret;
use tailrace_engine::protect::{Key, Keys};

use crate::error::misuse;
pub use archivers::{Archivers, PORT};
pub use operator::Operator;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// The namespace [default: that of the kubeconfig's context]
    #[arg(short, long)]
    pub namespace: Option<String>,
    /// The kubeconfig's context [default: the current one]
    #[arg(long)]
    pub context: Option<String>,
}

#[derive(Clone)]
pub struct Cluster {
    pub client: Client,
    pub namespace: String,
}

impl Args {
    pub async fn connect(&self) -> Result<Cluster> {
        let config = match &self.context {
            None => Config::infer().await.map_err(|_| anyhow::anyhow!("found no kubeconfig that names a cluster"))?,
            context => {
                Config::from_kubeconfig(&KubeConfigOptions { context: context.clone(), ..Default::default() }).await?
            }
        };
        let namespace = self.namespace.clone().unwrap_or_else(|| config.default_namespace.clone());
        Ok(Cluster { client: config.try_into()?, namespace })
    }
}

/// The API server's own words, where it has any.
pub fn explain(error: kube::Error) -> anyhow::Error {
    match error {
        kube::Error::Api(status) => anyhow::Error::msg(status.message.clone()),
        other => anyhow::anyhow!("cannot reach the cluster: {other}"),
    }
}

/// Of `PIPELINE[/STAGE]`.
pub fn split(target: &str) -> (&str, Option<&str>) {
    target.split_once('/').map_or((target, None), |(pipeline, stage)| (pipeline, Some(stage)))
}

/// A value that an annotation has not had before.
pub fn moment() -> String {
    chrono::Utc::now().to_rfc3339_opts(chrono::SecondsFormat::Micros, true)
}

impl Cluster {
    pub fn api<K: Resource<DynamicType = (), Scope = NamespaceResourceScope>>(&self) -> Api<K> {
        Api::namespaced(self.client.clone(), &self.namespace)
    }

    /// Sets each of the annotations to the present [`moment`].
    pub async fn annotate<K>(&self, name: &str, annotations: &[String]) -> Result<()>
    where
        K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + DeserializeOwned + std::fmt::Debug,
    {
        let annotations: Map<String, Value> = annotations.iter().map(|name| (name.clone(), moment().into())).collect();
        let patch = Patch::Merge(json!({"metadata": {"annotations": annotations}}));
        self.api::<K>().patch(name, &PatchParams::default(), &patch).await.map(drop).map_err(explain)
    }

    pub async fn pipelines(&self) -> Result<Vec<Pipeline>> {
        Ok(self.api().list(&Default::default()).await.map_err(explain)?.items)
    }

    pub async fn pipeline(&self, name: &str) -> Result<Pipeline> {
        let all = self.pipelines().await?;
        let hint = did_you_mean(name, all.iter().map(ResourceExt::name_any));
        let found = all.into_iter().find(|pipeline| pipeline.name_any() == name);
        found.map_or_else(|| misuse(format!("the namespace {} has no Pipeline {name:?}{hint}", self.namespace)), Ok)
    }

    pub async fn zones(&self) -> Result<Vec<Zone>> {
        Ok(self.api().list(&Default::default()).await.map_err(explain)?.items)
    }

    async fn secret(&self, name: &str, entry: &str) -> Result<Option<Vec<u8>>> {
        let Some(secret) = self.api::<Secret>().get_opt(name).await.map_err(explain)? else { return Ok(None) };
        let value = secret.data.unwrap_or_default().remove(entry);
        Ok(Some(value.with_context(|| format!("the Secret {name} has no entry {entry:?}"))?.0))
    }

    /// Those that the user may read.
    pub async fn keys(&self) -> Result<Keys> {
        let mut keys = Keys::default();
        for zone in self.zones().await?.iter().map(ResourceExt::name_any) {
            match self.secret(&key_secret(&zone), "key").await {
                Ok(secret) => keys.0.extend(secret.map(|secret| (zone, Key::new(&secret)))),
                Err(error) => eprintln!("note: {error:#}"),
            }
        }
        Ok(keys)
    }
}
