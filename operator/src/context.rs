//! What the controllers share, and their ways to watch and to write.

use std::fmt::Debug;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use futures::Stream;
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::api::{Patch, PatchParams};
use kube::core::DeserializeGuard;
use kube::runtime::controller::Action;
use kube::runtime::events::{Event, EventType, Recorder};
use kube::runtime::reflector::{self, Store};
use kube::runtime::{WatchStreamExt, watcher};
use kube::{Api, Client, Resource, ResourceExt};
use prometheus::{IntCounterVec, Opts, Registry};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::json;
use tailrace_kafka::Admin;

use crate::catalog::Accepted;
use crate::{Config, Error, Result};

pub const MANAGER: &str = "tailrace";
/// How soon something that is not yet as it should be is looked at again, if no event comes first.
pub const SOON: Duration = Duration::from_secs(3);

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

pub struct Context {
    pub client: Client,
    pub config: Config,
    pub accepted: Accepted,
    /// Set once the Pipelines and Zones have been listed.
    pub ready: AtomicBool,
    pub registry: Registry,
    reconciles: IntCounterVec,
    kafka: Arc<Admin>,
    recorder: Recorder,
}

impl Context {
    pub fn new(client: Client, config: Config) -> Result<Self> {
        let options = Opts::new("tailrace_operator_reconciles_total", "Reconciles, by kind and result.");
        let (registry, reconciles) =
            (Registry::new(), IntCounterVec::new(options, &["kind", "result"]).map_err(Error::internal)?);
        registry.register(Box::new(reconciles.clone())).map_err(Error::internal)?;
        let (kafka, recorder) = (Arc::new(Admin::new(&config.kafka)?), Recorder::new(client.clone(), MANAGER.into()));
        Ok(Self {
            client,
            config,
            accepted: Accepted::default(),
            ready: AtomicBool::new(false),
            registry,
            reconciles,
            kafka,
            recorder,
        })
    }

    pub fn api<K: Object>(&self, namespace: &str) -> Api<K> {
        Api::namespaced(self.client.clone(), namespace)
    }

    /// A copy of all objects of a kind, and the stream of changes, deletions too, that keeps it up to date.
    pub fn mirror<K: Object>(&self) -> (Store<Guarded<K>>, impl Stream<Item = watcher::Result<Guarded<K>>> + use<K>) {
        let (store, writer) = reflector::store();
        let changes = watcher(Api::<Guarded<K>>::all(self.client.clone()), watcher::Config::default());
        (store, changes.default_backoff().reflect(writer).touched_objects())
    }

    /// Calls Kafka, which blocks, on another thread.
    pub async fn kafka<T: Send + 'static>(
        &self,
        call: impl FnOnce(&Admin) -> tailrace_kafka::Result<T> + Send + 'static,
    ) -> Result<T> {
        let admin = self.kafka.clone();
        Ok(tokio::task::spawn_blocking(move || call(&admin)).await.map_err(Error::internal)??)
    }

    pub async fn write_status<K: Object>(&self, object: &K, status: &impl Serialize) -> Result<()> {
        let patch = json!({"apiVersion": K::api_version(&()), "kind": K::kind(&()), "status": status});
        let api = self.api::<K>(&object.namespace().unwrap_or_default());
        match api.patch_status(&object.name_any(), &PatchParams::apply(MANAGER).force(), &Patch::Apply(patch)).await {
            Err(kube::Error::Api(status)) if status.code == 404 => Ok(()),
            result => Ok(result.map(drop)?),
        }
    }

    /// Tells of a condition's change in an Event. One that is lost is no reason to fail.
    pub async fn announce<K: Object>(&self, object: &K, condition: &Condition, warning: bool) {
        // An Event's note has at most 1 kB.
        let note = condition.message[..condition.message.floor_char_boundary(1000)].to_owned();
        tracing::info!(kind = %K::kind(&()), namespace = object.namespace(), name = object.name_any(), reason = condition.reason, "{note}");
        let type_ = if warning { EventType::Warning } else { EventType::Normal };
        let event = Event {
            type_,
            reason: condition.reason.clone(),
            note: Some(note),
            action: "Reconcile".into(),
            secondary: None,
        };
        if let Err(error) = self.recorder.publish(&event, &object.object_ref(&())).await {
            tracing::warn!("cannot write an Event: {error}");
        }
    }

    /// Counts a reconcile that tells whether all is as it should be.
    pub fn conclude(&self, kind: &str, settled: Result<bool>) -> Result<Action> {
        self.reconciles.with_label_values(&[kind, if settled.is_ok() { "ok" } else { "error" }]).inc();
        Ok(if settled? { Action::await_change() } else { Action::requeue(SOON) })
    }
}

pub fn retry<K: Resource, C>(object: Arc<K>, error: &Error, _: Arc<C>) -> Action {
    tracing::warn!(namespace = object.namespace(), name = object.name_any(), "{error}");
    Action::requeue(SOON)
}

/// The objects of a namespace that decode.
pub fn in_namespace<K: Object>(store: &Store<Guarded<K>>, namespace: &str) -> Vec<K> {
    let state = store.state();
    let here = state.iter().filter(|object| object.meta().namespace.as_deref() == Some(namespace));
    let mut found: Vec<K> = here.filter_map(|object| object.0.as_ref().ok()).cloned().collect();
    found.sort_by_key(|object| (object.creation_timestamp(), object.name_any()));
    found
}
