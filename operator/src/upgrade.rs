//! A new release of the operator, or new values of its chart, roll the pipelines one after the other. So a bad image
//! stops one pipeline, and not all.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use k8s_openapi::api::apps::v1::Deployment;
use kube::ResourceExt;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tailrace_api::Pipeline;
use tailrace_engine::names::digest;
use tailrace_kafka::Settings;

use crate::config::Config;
use crate::labels::RELEASE_ANNOTATION;
use crate::resource::{is_rolled_out, replicas};

/// How long the others wait for a pipeline that was not well to begin with.
const UNWELL: Duration = Duration::from_secs(30);

struct Holder {
    uid: String,
    until: Option<Instant>,
}

/// The right to restart a pipeline's pods when nobody has edited it.
#[derive(Default)]
pub struct Turn {
    holder: Mutex<Option<Holder>>,
    /// Whether a pod of this release has been ready. From then on, sleeping pipelines need no turn.
    proven: AtomicBool,
}

fn is_outdated(deployment: &Deployment, config: &Config) -> bool {
    deployment.annotations().get(RELEASE_ANNOTATION) != Some(&release(config))
}

impl Turn {
    /// Whether the pipeline's objects may be brought up to date now. `exists` knows the uids of all pipelines.
    pub fn allows(
        &self,
        pipeline: &Pipeline,
        deployments: &[Deployment],
        config: &Config,
        exists: impl Fn(&str) -> bool,
    ) -> bool {
        let (status, uid) = (pipeline.status.clone().unwrap_or_default(), pipeline.uid().unwrap_or_default());
        let edited = status.applied_generation != pipeline.metadata.generation
            || status.conditions.iter().any(|condition| condition.reason == "Draining");
        let restarts = |old: &Deployment| (replicas(old) > 0 && is_outdated(old, config)) || self.is_trial(old, config);
        if edited || pipeline.spec.suspend || !deployments.iter().any(restarts) {
            return true;
        }
        let mut holder = self.holder.lock();
        holder.take_if(|holder| !exists(&holder.uid) || holder.until.is_some_and(|until| until < Instant::now()));
        let until = (!deployments.iter().all(is_rolled_out)).then(|| Instant::now() + UNWELL);
        holder.get_or_insert(Holder { uid: uid.clone(), until }).uid == uid
    }

    /// Whether the Deployment would be the first to run this release.
    pub fn is_trial(&self, deployment: &Deployment, config: &Config) -> bool {
        is_outdated(deployment, config) && !self.proven.load(Ordering::Relaxed)
    }

    /// Ends the pipeline's turn once its pods are ready, or once it has no plan to roll.
    pub fn review(&self, pipeline: &Pipeline, deployments: &[Deployment], config: &Config, planned: bool) {
        let proves = |new: &Deployment| replicas(new) > 0 && is_rolled_out(new) && !is_outdated(new, config);
        self.proven.fetch_or(deployments.iter().any(proves), Ordering::Relaxed);
        if !planned || deployments.iter().all(is_rolled_out) {
            self.holder.lock().take_if(|holder| Some(&holder.uid) == pipeline.metadata.uid.as_ref());
        }
    }
}

/// How a pod is told to talk to Kafka.
pub fn kafka_variables(kafka: &Settings) -> Vec<Value> {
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
