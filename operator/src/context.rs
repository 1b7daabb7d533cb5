//! What the controllers share, and their ways to watch and to write.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures::{Stream, StreamExt};
use k8s_openapi::api::core::v1::ObjectReference;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::api::{Patch, PatchParams};
use kube::runtime::controller::Action;
use kube::runtime::events::{Event, EventType, Recorder};
use kube::runtime::reflector::{self, ObjectRef, Store};
use kube::runtime::{WatchStreamExt, watcher};
use kube::{Api, Client, Resource, ResourceExt};
use serde::Serialize;
use serde_json::json;
use tailrace_kafka::Admin;

use crate::catalog::Accepted;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::metrics::Metrics;
use crate::resource::{Guarded, Object, Resources};
use crate::store::{Owner, StageStore};
use crate::upgrade::Turn;
use crate::watch;

pub const MANAGER: &str = "tailrace";
/// How soon something that is not yet as it should be is looked at again, if no event comes first.
pub const SOON: Duration = Duration::from_secs(3);

/// It lasts for one term as the leader.
pub struct Context {
    pub client: Client,
    pub config: Config,
    pub metrics: Metrics,
    pub accepted: Accepted,
    pub store: StageStore,
    pub turn: Turn,
    pub resources: OnceLock<Resources>,
    kafka: Arc<Admin>,
}

impl Context {
    pub fn new(client: Client, config: Config, metrics: Metrics, kafka: Arc<Admin>) -> Self {
        let (accepted, store, turn, resources) = Default::default();
        Self { client, config, metrics, accepted, store, turn, resources, kafka }
    }

    pub fn api<K: Object>(&self, namespace: &str) -> Api<K> {
        Api::namespaced(self.client.clone(), namespace)
    }

    /// A copy of the objects of a kind that `labels` select, and the stream of changes, deletions too, that keeps it up
    /// to date.
    pub fn mirror<K: Object>(
        &self,
        labels: &str,
    ) -> (Store<Guarded<K>>, impl Stream<Item = watcher::Result<Guarded<K>>> + use<K>) {
        let (store, writer) = reflector::store();
        let changes = watch::events::<Guarded<K>>(&self.client, &self.config.namespaces, labels);
        let changes = changes.modify(|object| object.meta_mut().managed_fields = None);
        (store, changes.reflect(writer).touched_objects())
    }

    /// Those changes alone.
    pub fn changes<K: Object>(&self, labels: &str) -> impl Stream<Item = watcher::Result<K>> + use<K> {
        watch::events(&self.client, &self.config.namespaces, labels).touched_objects()
    }

    /// The owners of a kind whose notes in the store change.
    pub fn noted<O: Owner>(self: &Arc<Self>) -> impl Stream<Item = ObjectRef<Guarded<O>>> + use<O> {
        let next = async |cx: Arc<Self>| Some((futures::stream::iter(cx.store.changes(O::LABEL).await), cx));
        let changed = futures::stream::unfold(self.clone(), next).flatten();
        changed.filter_map(async |owner| Some(ObjectRef::new(&owner.name?).within(&owner.namespace?)))
    }

    /// Calls Kafka, which blocks, on another thread.
    pub async fn kafka<T: Send + 'static>(
        &self,
        call: impl FnOnce(&Admin) -> tailrace_kafka::Result<T> + Send + 'static,
    ) -> Result<T> {
        let admin = self.kafka.clone();
        Ok(tokio::task::spawn_blocking(move || call(&admin)).await.map_err(Error::internal)??)
    }

    /// Tells whether it was written. It is not if the object has changed or been replaced, which its watch will tell.
    pub async fn write_status<K: Object>(&self, object: &K, status: &impl Serialize) -> Result<bool> {
        let (version, kind, metadata) =
            (K::api_version(&()), K::kind(&()), json!({"resourceVersion": object.resource_version()}));
        let patch = json!({"apiVersion": version, "kind": kind, "metadata": metadata, "status": status});
        let api = self.api::<K>(&object.namespace().unwrap_or_default());
        match api.patch_status(&object.name_any(), &PatchParams::apply(MANAGER).force(), &Patch::Apply(patch)).await {
            Err(kube::Error::Api(status)) if matches!(status.code, 404 | 409) => Ok(false),
            result => Ok(result.map(|_| true)?),
        }
    }

    /// Tells of a condition's change in an Event.
    pub async fn announce<K: Object>(&self, object: &K, condition: &Condition, warning: bool) {
        self.tell(&object.object_ref(&()), warning, &condition.reason, &condition.message).await;
    }

    /// Writes an Event. One that is lost is no reason to fail.
    pub async fn tell(&self, about: &ObjectReference, warning: bool, reason: &str, note: &str) {
        // An Event's note has at most 1 kB.
        let note = note[..note.floor_char_boundary(1000)].to_owned();
        tracing::info!(kind = about.kind, namespace = about.namespace, name = about.name, reason, "{note}");
        let type_ = if warning { EventType::Warning } else { EventType::Normal };
        let event =
            Event { type_, reason: reason.into(), note: Some(note), action: "Reconcile".into(), secondary: None };
        // A recorder that is kept folds Events with one reason into a series, and drops their notes.
        match Recorder::new(self.client.clone(), MANAGER.into()).publish(&event, about).await {
            Err(kube::Error::Api(status)) if status.message.contains("because it is being terminated") => {}
            Err(error) => tracing::warn!("cannot write an Event: {error}"),
            Ok(()) => {}
        }
    }

    /// Counts a reconcile that tells whether all is as it should be.
    pub async fn conclude(&self, kind: &str, reconcile: impl Future<Output = Result<bool>>) -> Result<Action> {
        let _timer = self.metrics.reconcile_seconds.with_label_values(&[kind]).start_timer();
        let settled = reconcile.await;
        self.metrics.reconciles.with_label_values(&[kind, if settled.is_ok() { "ok" } else { "error" }]).inc();
        Ok(if settled? { Action::await_change() } else { Action::requeue(SOON) })
    }
}

pub fn retry<K: Resource, C>(object: Arc<K>, error: &Error, _: Arc<C>) -> Action {
    tracing::warn!(namespace = object.namespace(), name = object.name_any(), "{error}");
    Action::requeue(SOON)
}
