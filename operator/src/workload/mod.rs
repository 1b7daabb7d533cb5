//! What stages and archivers have in common in Kubernetes: a plan in a ConfigMap, a Deployment, perhaps a Service and
//! Secrets. Nothing in one's objects depends on another, so an edit rolls only those that it changes.

mod deployment;
pub mod owned;
pub mod trouble;

use k8s_openapi::api::core::v1::{ConfigMap, Secret, Service};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::ResourceExt;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tailrace_api::{PodSettings, Scaling};
use tailrace_engine::names::{digest, shortened};

use crate::config::Config;
use crate::error::{Error, Result};
use crate::labels::{LINES_PORT, PLAN_FILE, SERVICE_PORT, STAGE_LABEL};
use crate::store::Owner;

pub struct Workload<'a> {
    config: &'a Config,
    namespace: Option<String>,
    owner: Option<OwnerReference>,
    selector: Value,
    plan: String,
    /// Of its Deployment, Service and Secret.
    pub name: String,
    pub plan_name: String,
    pub container: Container,
}

/// What sets one kind of pod apart.
#[derive(Default)]
pub struct Container {
    pub component: &'static str,
    /// The subcommand and its arguments, other than the plan.
    pub args: Vec<String>,
    /// The name of the port that its Service has.
    pub port: Option<&'static str>,
    /// Each volume's source, by its folder in `/tailrace`.
    pub volumes: Vec<(&'static str, Value)>,
    /// A Secret whose entries become environment variables.
    pub variables: Option<String>,
    /// The user's settings, lowest first.
    pub settings: Vec<PodSettings>,
    /// Whether the old pod must be gone before a new one starts.
    pub alone: bool,
    pub scaling: Scaling,
}

pub fn typed<K: DeserializeOwned>(object: Value) -> Result<K> {
    serde_json::from_value(object).map_err(Error::internal)
}

/// A Secret with 256 random bits in each entry.
pub fn random_secret(metadata: Value, entries: &[&str]) -> Result<Secret> {
    let mut data = json!({});
    for entry in entries {
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes).map_err(Error::internal)?;
        data[entry] = hex::encode(bytes).into();
    }
    typed(json!({"metadata": metadata, "stringData": data}))
}

impl<'a> Workload<'a> {
    pub fn new<O: Owner>(config: &'a Config, owner: &O, stage: &str, plan: String, container: Container) -> Self {
        let name = shortened(format!("{}-{stage}", owner.name_any()));
        Self {
            config,
            namespace: owner.namespace(),
            owner: owner
                .controller_owner_ref(&())
                .map(|owner| OwnerReference { block_owner_deletion: Some(true), ..owner }),
            selector: json!({O::LABEL: owner.name_any(), STAGE_LABEL: stage}),
            plan_name: format!("{name}-{}", digest(&plan)),
            plan,
            name,
            container,
        }
    }

    /// Stands for the user's `pod` settings.
    pub fn settings(&self) -> String {
        digest(json!(self.container.settings).to_string())
    }

    fn labels(&self) -> Value {
        let mut labels = self.selector.clone();
        labels["app.kubernetes.io/name"] = "tailrace".into();
        labels["app.kubernetes.io/component"] = self.container.component.into();
        labels["app.kubernetes.io/managed-by"] = "tailrace".into();
        labels
    }

    pub fn metadata(&self, name: &str, owner: Option<&OwnerReference>) -> Value {
        let owners = owner.map(|owner| [owner]);
        json!({"name": name, "namespace": self.namespace, "labels": self.labels(), "ownerReferences": owners})
    }

    pub fn config_map(&self) -> Result<ConfigMap> {
        let metadata = self.metadata(&self.plan_name, self.owner.as_ref());
        typed(json!({"metadata": metadata, "immutable": true, "data": {PLAN_FILE: self.plan}}))
    }

    /// With `unready`, it also leads to pods that are not ready.
    pub fn service(&self, unready: bool) -> Result<Service> {
        let name = self.container.port;
        let protocol = (name != Some(LINES_PORT)).then_some("http");
        let ports = [json!({"name": name, "port": SERVICE_PORT, "targetPort": name, "appProtocol": protocol})];
        let spec =
            json!({"selector": self.selector, "ports": ports, "publishNotReadyAddresses": unready.then_some(true)});
        typed(json!({"metadata": self.metadata(&self.name, self.owner.as_ref()), "spec": spec}))
    }
}
