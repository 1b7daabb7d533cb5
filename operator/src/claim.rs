//! Removes a deleted Pipeline's internal topics and groups.
//!
//! A finalizer would hold the Pipeline, and its namespace, for as long as the broker or the operator is away. So the
//! operator notes each pipeline in a ConfigMap of its own namespace, and clears up after those that are gone.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::StreamExt;
use k8s_openapi::api::core::v1::{ConfigMap, Pod};
use kube::ResourceExt;
use kube::api::{DeleteParams, ListParams, ObjectMeta, Patch, PatchParams, PostParams, Preconditions};
use kube::runtime::reflector::ObjectRef;
use kube::runtime::{Controller, controller, watcher};
use tailrace_api::{Footprint, Pipeline};
use tailrace_engine::names::{digest, prefix};

use crate::context::{Context, retry};
use crate::error::Result;
use crate::labels::PIPELINE_LABEL;
use crate::resource::Guarded;

const LABEL: &str = "tailrace.dev/claim";
/// The claim's own uid. A copy that a backup restores has another, as has its Pipeline, and must not be taken for the
/// claim of a deleted one.
const SEAL: &str = "seal";

fn claim_name(pipeline: &impl ResourceExt) -> String {
    format!(
        "tailrace-claim-{}",
        digest(format!("{}/{}", pipeline.namespace().unwrap_or_default(), pipeline.name_any()))
    )
}

fn field<'a>(claim: &'a ConfigMap, name: &str) -> &'a str {
    claim.data.as_ref().and_then(|data| data.get(name)).map_or("", String::as_str)
}

fn is_sealed(claim: &ConfigMap) -> bool {
    claim.metadata.uid.as_deref() == Some(field(claim, SEAL))
}

/// Makes the pipeline the owner of its topics. That fails while a deleted one of the same name still has them.
pub async fn take(cx: &Context, pipeline: &Pipeline) -> Result<bool> {
    let (api, name) = (cx.api::<ConfigMap>(&cx.config.namespace), claim_name(pipeline));
    let claim = match api.get_opt(&name).await? {
        Some(claim) if is_sealed(&claim) => return Ok(pipeline.metadata.uid.as_deref() == Some(field(&claim, "uid"))),
        Some(claim) => claim,
        None => {
            let metadata = ObjectMeta {
                name: Some(name.clone()),
                labels: Some([(LABEL.into(), "true".into())].into()),
                ..Default::default()
            };
            api.create(&PostParams::default(), &ConfigMap { metadata, ..Default::default() }).await?
        }
    };
    let fields = [
        ("namespace", pipeline.namespace()),
        ("name", pipeline.metadata.name.clone()),
        ("uid", pipeline.uid()),
        (SEAL, claim.uid()),
    ];
    let patch = serde_json::json!({"metadata": {"uid": claim.uid()}, "data": BTreeMap::from(fields)});
    api.patch(&name, &PatchParams::default(), &Patch::Merge(patch)).await?;
    Ok(true)
}

pub async fn control(cx: Arc<Context>) {
    let home = cx.config.namespace.clone();
    Controller::new(cx.api::<ConfigMap>(&home), watcher::Config::default().labels(LABEL))
        .watches_stream(cx.changes::<Guarded<Pipeline>>(""), move |pipeline| {
            Some(ObjectRef::new(&claim_name(&pipeline)).within(&home))
        })
        .with_config(controller::Config::default().concurrency(2))
        .run(|claim, cx| async move { cx.conclude("Claim", reconcile(&claim, &cx)).await }, retry, cx)
        .for_each(|_| async {})
        .await;
}

async fn reconcile(claim: &ConfigMap, cx: &Context) -> Result<bool> {
    let (namespace, name, uid) = (field(claim, "namespace"), field(claim, "name"), field(claim, "uid"));
    let (claims, owns) =
        (cx.api::<ConfigMap>(&cx.config.namespace), |found: Option<String>| found.as_deref() == Some(uid));
    let is_served = cx.config.namespaces.is_empty() || cx.config.namespaces.iter().any(|served| served == namespace);
    if !is_sealed(claim)
        || !is_served
        || owns(cx.api::<Pipeline>(namespace).get_metadata_opt(name).await?.and_then(|found| found.uid()))
    {
        return Ok(true);
    }
    // This copy of the claim may be from before a successor of the same name took the topics over.
    if claims.get_opt(&claim.name_any()).await?.is_none_or(|live| live.uid() != claim.uid()) {
        return Ok(true);
    }
    let pods = cx
        .api::<Pod>(namespace)
        .list_metadata(&ListParams::default().labels(&format!("{PIPELINE_LABEL}={name}")))
        .await?;
    if !pods.items.is_empty() {
        return Ok(false);
    }
    let prefix = prefix(namespace, name);
    cx.kafka(move |kafka| kafka.prune(&prefix, &Footprint::default())).await?;
    let preconditions = Preconditions { uid: claim.uid(), resource_version: None };
    claims.delete(&claim.name_any(), &DeleteParams::default().preconditions(preconditions)).await?;
    cx.accepted.lock().remove(uid);
    tracing::info!(namespace, name, "removed the internal topics and groups of a deleted pipeline");
    Ok(true)
}
