//! The Deployments and pods of all stages, as the autoscaler and the supervisor see them.

use std::collections::HashMap;
use std::sync::Arc;

use futures::StreamExt;
use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use kube::runtime::reflector::Store;
use tailrace_api::ZONE_LABEL;
use tokio::sync::Notify;

use crate::context::Context;
use crate::labels::{PIPELINE_LABEL, STAGE_LABEL, stage_of};
use crate::resource::{Guarded, is_rolled_out, ready_replicas, replicas};
use crate::store::{Key, StageInfo};

#[derive(Clone)]
pub struct Fleet {
    deployments: Store<Guarded<Deployment>>,
    pods: Store<Guarded<Pod>>,
    pub changed: Arc<Notify>,
}

/// A stage that the controller has described to the others.
pub struct Running {
    pub key: Key,
    pub info: Arc<StageInfo>,
    pub replicas: i32,
    pub ready: i32,
    /// Of the Deployment: it grows with every rescale and edit.
    pub generation: i64,
    pub rolled_out: bool,
}

impl Fleet {
    /// The fleet, and the work that keeps it up to date.
    pub fn new(cx: &Context) -> (Self, impl Future<Output = ()> + use<>) {
        let ((deployments, a), (pods, b)) = (cx.mirror::<Deployment>(STAGE_LABEL), cx.mirror::<Pod>(STAGE_LABEL));
        let fleet = Self { deployments, pods, changed: Arc::default() };
        let changed = fleet.changed.clone();
        let changes = futures::stream::select(a.map(drop), b.map(drop));
        (fleet, changes.map(move |()| changed.notify_one()).collect())
    }

    pub async fn listed(&self) {
        let _ = futures::join!(self.deployments.wait_until_ready(), self.pods.wait_until_ready());
    }

    pub fn stages(&self, cx: &Context) -> Vec<Running> {
        let running = |deployment: &Deployment| {
            let key =
                Key { uid: deployment.owner_references().first()?.uid.clone(), stage: stage_of(deployment).into() };
            Some(Running {
                info: cx.store.info(&key)?,
                key,
                replicas: replicas(deployment),
                ready: ready_replicas(deployment),
                generation: deployment.metadata.generation?,
                rolled_out: is_rolled_out(deployment),
            })
        };
        let all = self.deployments.state();
        let live = all.iter().filter_map(|found| found.0.as_ref().ok());
        live.filter(|deployment| deployment.metadata.deletion_timestamp.is_none()).filter_map(running).collect()
    }

    /// Something of each pod, by its namespace, owner and stage.
    pub fn pods<T>(&self, view: impl Fn(&Pod) -> T) -> HashMap<[String; 3], Vec<T>> {
        let mut found: HashMap<_, Vec<T>> = HashMap::new();
        for pod in self.pods.state().iter().filter_map(|pod| pod.0.as_ref().ok()) {
            let owner = pod.labels().get(PIPELINE_LABEL).or(pod.labels().get(ZONE_LABEL)).cloned().unwrap_or_default();
            found
                .entry([pod.namespace().unwrap_or_default(), owner, stage_of(pod).into()])
                .or_default()
                .push(view(pod));
        }
        found
    }
}

impl Running {
    pub fn place(&self) -> [String; 3] {
        [self.info.namespace(), self.info.name(), &self.key.stage].map(String::from)
    }
}
