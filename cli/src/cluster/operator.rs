//! The console port of the operator that leads, whichever that is at the time.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use k8s_openapi::api::coordination::v1::Lease;
use kube::api::ListParams;
use kube::{Api, ResourceExt};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Method, Response, StatusCode};
use tailrace_api::CONSOLE_PORT;
use tailrace_operator::LEASE;
use tokio::sync::Mutex;

use super::tunnel::Tunnel;
use super::{Cluster, explain};

pub struct Operator {
    client: kube::Client,
    /// Where it is installed, if the user has said so.
    namespace: Option<String>,
    http: reqwest::Client,
    tunnel: Mutex<Option<Tunnel>>,
}

impl Operator {
    pub fn new(cluster: &Cluster, namespace: Option<String>) -> Result<Self> {
        let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(Duration::from_secs(20)).build()?;
        Ok(Self { client: cluster.client.clone(), namespace, http, tunnel: Mutex::default() })
    }

    async fn reach(&self) -> Result<Tunnel> {
        let leases: Api<Lease> = match &self.namespace {
            Some(namespace) => Api::namespaced(self.client.clone(), namespace),
            None => Api::all(self.client.clone()),
        };
        let listed = leases.list(&ListParams::default().fields(&format!("metadata.name={LEASE}"))).await;
        let listed =
            listed.map_err(explain).context("cannot find the operator; --operator-namespace narrows the search")?;
        // A release that was uninstalled leaves its Lease behind.
        let latest =
            listed.into_iter().max_by_key(|lease| lease.spec.as_ref().and_then(|spec| spec.renew_time.clone()));
        let lease = latest.context("no operator has run there; is the chart installed?")?;
        let pods = Api::namespaced(self.client.clone(), &lease.namespace().unwrap_or_default());
        let leader = lease.spec.and_then(|spec| spec.holder_identity).filter(|holder| !holder.is_empty());
        Tunnel::open(pods, leader.context("no replica of the operator leads")?, CONSOLE_PORT).await
    }

    /// If the last leader does not answer as such, it looks for the present one.
    pub async fn call(&self, method: Method, path: &str, json: Vec<u8>) -> Result<Response> {
        let mut why = String::new();
        for _ in 0..2 {
            let url = match &mut *self.tunnel.lock().await {
                Some(tunnel) => tunnel.url.clone(),
                none => none.insert(self.reach().await?).url.clone(),
            };
            let request = self.http.request(method.clone(), format!("{url}{path}"));
            why = match request.header(CONTENT_TYPE, "application/json").body(json.clone()).send().await {
                Ok(response) if response.status() == StatusCode::SERVICE_UNAVAILABLE => response.text().await?,
                Ok(response) => return Ok(response),
                Err(error) => error.without_url().to_string(),
            };
            self.tunnel.lock().await.take_if(|tunnel| tunnel.url == url);
        }
        bail!("the operator does not answer: {why}")
    }
}
