//! Kubernetes objects of any kind, and the copies that are kept of them.

use std::fmt::Debug;
use std::sync::Arc;

use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::apps::v1::Deployment;
use kube::core::DeserializeGuard;
use kube::runtime::reflector::Store;
use kube::{Resource, ResourceExt};
use serde::de::DeserializeOwned;
use tailrace_api::{Pipeline, Zone};

/// A namespaced kind that can be read and written.
pub trait Object:
    Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + DeserializeOwned + Send + Sync + 'static
{
}

impl<
    K: Resource<DynamicType = (), Scope = NamespaceResourceScope>
        + Clone
        + Debug
        + DeserializeOwned
        + Send
        + Sync
        + 'static,
> Object for K
{
}

/// One object that does not decode would otherwise stop the watch of all.
pub type Guarded<K> = DeserializeGuard<K>;

/// The copies that the Pipeline controller keeps.
pub struct Resources {
    pub pipelines: Store<Guarded<Pipeline>>,
    pub zones: Store<Guarded<Zone>>,
}

/// Something of each object that decodes, in the order of namespaces and names.
pub fn each<K: Object, T>(store: &Store<Guarded<K>>, mut view: impl FnMut(&K) -> T) -> Vec<T> {
    let mut all = store.state();
    all.sort_by_key(|object| (object.namespace(), object.name_any()));
    all.iter().filter_map(|object| object.0.as_ref().ok().map(&mut view)).collect()
}

/// The objects of a namespace that decode, oldest first.
pub fn in_namespace<'a, K: Object>(all: &'a [Arc<Guarded<K>>], namespace: &str) -> Vec<&'a K> {
    let here = all.iter().filter(|object| object.meta().namespace.as_deref() == Some(namespace));
    let mut found: Vec<&K> = here.filter_map(|object| object.0.as_ref().ok()).collect();
    found.sort_by_key(|object| (object.creation_timestamp(), object.name_any()));
    found
}

pub fn replicas(deployment: &Deployment) -> i32 {
    deployment.spec.as_ref().and_then(|spec| spec.replicas).unwrap_or(0)
}

pub fn ready_replicas(deployment: &Deployment) -> i32 {
    deployment.status.as_ref().and_then(|status| status.ready_replicas).unwrap_or(0)
}

/// Whether just the wanted pods are there, and ready.
pub fn is_rolled_out(deployment: &Deployment) -> bool {
    deployment.status.as_ref().is_some_and(|status| {
        let counts = [status.replicas, status.updated_replicas, status.ready_replicas];
        status.observed_generation >= deployment.metadata.generation
            && counts.iter().all(|count| count.unwrap_or(0) == replicas(deployment))
    })
}
