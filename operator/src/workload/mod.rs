//! What stages and archivers have in common in Kubernetes: a plan in a ConfigMap, a Deployment, perhaps a Service and
//! Secrets. Nothing in one's objects depends on another, so an edit rolls only those that it changes.

mod deployment;
pub mod owned;
pub mod trouble;

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::{ConfigMap, Secret, Service};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::ResourceExt;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tailrace_api::{PodSettings, Scaling};
use tailrace_engine::names::{digest, shortened};
use tailrace_kafka::Settings;

use crate::board::Owner;
use crate::{Config, Error, Result};

pub const PIPELINE_LABEL: &str = "tailrace.dev/pipeline";
pub const STAGE_LABEL: &str = "tailrace.dev/stage";
/// On a pod: the ConfigMap of its plan.
pub const PLAN_ANNOTATION: &str = "tailrace.dev/plan";
/// On a pod: the topics that it drains, if it runs for nothing else.
pub const DRAIN_ANNOTATION: &str = "tailrace.dev/drain";
/// On a Deployment: the [`release`] that last applied it.
pub const RELEASE_ANNOTATION: &str = "tailrace.dev/release";
/// On a Deployment: the bounds that go with its plan, which hold while a later spec is refused.
pub const SCALING_ANNOTATION: &str = "tailrace.dev/scaling";
/// On a Deployment: [`Workload::settings`].
pub const SETTINGS_ANNOTATION: &str = "tailrace.dev/settings";
/// The name of our container, beside which a cluster may put others.
pub const CONTAINER: &str = "tailrace";
pub const PLAN_FILE: &str = "plan.json";
pub const METRICS_PORT: u16 = 9090;
pub const SERVICE_PORT: u16 = 8080;
/// Its name where it does not speak HTTP.
pub const LINES_PORT: &str = "tcp";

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

/// How a pod is told to talk to Kafka.
fn kafka_variables(kafka: &Settings) -> Vec<Value> {
    let variables = [
        ("TAILRACE_KAFKA", Some(kafka.bootstrap_servers.as_str())),
        ("TAILRACE_KAFKA_TLS", kafka.tls.then_some("true")),
        ("TAILRACE_KAFKA_SASL", kafka.sasl.as_deref()),
        ("TAILRACE_KAFKA_COMPRESSION", kafka.compression.as_deref()),
    ];
    variables.into_iter().filter_map(|(name, value)| Some(json!({"name": name, "value": value?}))).collect()
}

/// Stands for all that the operator, and not the user, decides of a pod.
pub fn release(
    Config { kafka, kafka_secret, image, image_pull_policy, pod, scrape_annotations, .. }: &Config,
) -> String {
    digest(
        json!([
            env!("CARGO_PKG_VERSION"),
            kafka_variables(kafka),
            kafka_secret,
            image,
            image_pull_policy,
            pod,
            scrape_annotations
        ])
        .to_string(),
    )
}

pub fn typed<K: DeserializeOwned>(object: Value) -> Result<K> {
    serde_json::from_value(object).map_err(Error::internal)
}

pub fn stage_of(object: &impl ResourceExt) -> &str {
    object.labels().get(STAGE_LABEL).map_or("", String::as_str)
}

/// An annotation of the Deployment's pods.
pub fn pod_annotation<'a>(deployment: &'a Deployment, name: &str) -> &'a str {
    let annotations = deployment.spec.as_ref().and_then(|spec| spec.template.metadata.as_ref()?.annotations.as_ref());
    annotations.and_then(|annotations| annotations.get(name)).map_or("", String::as_str)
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
