//! Reads and writes the objects of a Pipeline or Zone. They are read from the API server and not from a cache, because
//! what is drained and deleted depends on which plans run.

use k8s_openapi::api::core::v1::{Pod, Secret};
use kube::ResourceExt;
use kube::api::{DeleteParams, ListParams, Patch, PatchParams, PostParams};
use serde::Serialize;

use crate::context::{Context, MANAGER};
use crate::error::{Error, Result};
use crate::resource::Object;
use crate::store::Owner;

pub fn is_owned(object: &impl ResourceExt, owner: &impl Owner) -> bool {
    object.owner_references().iter().any(|found| Some(&found.uid) == owner.meta().uid.as_ref())
}

/// Also one that has lost its owner, as in a restored backup.
fn is_ours<O: Owner>(object: &impl ResourceExt, owner: &O) -> bool {
    let has = |label: &str, value: &str| object.labels().get(label).is_some_and(|found| found == value);
    let is_left = object.owner_references().is_empty() && has("app.kubernetes.io/managed-by", MANAGER);
    is_owned(object, owner) || (is_left && has(O::LABEL, &owner.name_any()))
}

async fn labelled<K: Object, O: Owner>(cx: &Context, owner: &O) -> Result<Vec<K>> {
    let selector = ListParams::default().labels(&format!("{}={}", O::LABEL, owner.name_any()));
    Ok(cx.api::<K>(&owner.namespace().unwrap_or_default()).list(&selector).await?.items)
}

pub async fn owned<K: Object>(cx: &Context, owner: &impl Owner) -> Result<Vec<K>> {
    Ok(labelled(cx, owner).await?.into_iter().filter(|object| is_ours(object, owner)).collect())
}

/// Those that have not ended.
pub async fn pods(cx: &Context, owner: &impl Owner) -> Result<Vec<Pod>> {
    let ended = |pod: &Pod| {
        matches!(pod.status.as_ref().and_then(|status| status.phase.as_deref()), Some("Failed" | "Succeeded"))
    };
    Ok(labelled(cx, owner).await?.into_iter().filter(|pod| !ended(pod)).collect())
}

/// The operator may create Secrets but not read them. One that exists is kept, so a user can bring a token or a key.
pub async fn provide(cx: &Context, secret: &Secret) -> Result<()> {
    match cx.api(&secret.namespace().unwrap_or_default()).create(&PostParams::default(), secret).await {
        Err(kube::Error::Api(status)) if status.code == 409 => Ok(()),
        result => Ok(result.map(drop)?),
    }
}

/// It never takes over an object that somebody else has made.
async fn send<K: Object + Serialize>(
    cx: &Context,
    owner: &impl Owner,
    object: &K,
    known: &[K],
    dry_run: bool,
) -> Result<K> {
    let (api, name) = (cx.api::<K>(&owner.namespace().unwrap_or_default()), object.name_any());
    let is_new = known.iter().all(|old| old.name_any() != name);
    if is_new && api.get_metadata_opt(&name).await?.is_some_and(|found| !is_ours(&found, owner)) {
        return Err(Error::Taken { kind: K::kind(&()).into(), name });
    }
    Ok(api.patch(&name, &PatchParams { dry_run, ..PatchParams::apply(MANAGER).force() }, &Patch::Apply(object)).await?)
}

/// Fails as [`apply`] would, and changes nothing.
pub async fn try_out<K: Object + Serialize>(cx: &Context, owner: &impl Owner, object: &K, known: &[K]) -> Result<()> {
    send(cx, owner, object, known, true).await.map(drop)
}

/// Applies an object and puts the result among `known`.
pub async fn apply<K: Object + Serialize>(
    cx: &Context,
    owner: &impl Owner,
    object: &K,
    known: &mut Vec<K>,
) -> Result<K> {
    let (applied, name) = (send(cx, owner, object, known, false).await?, object.name_any());
    known.retain(|old| old.name_any() != name);
    known.push(applied.clone());
    Ok(applied)
}

/// Deletes those of `known` that are not `wanted`.
pub async fn prune<K: Object>(cx: &Context, known: &mut Vec<K>, wanted: &[String]) -> Result<()> {
    for object in known.extract_if(.., |object| !wanted.contains(&object.name_any())).collect::<Vec<_>>() {
        let api = cx.api::<K>(&object.namespace().unwrap_or_default());
        match api.delete(&object.name_any(), &DeleteParams::background()).await {
            Err(kube::Error::Api(status)) if status.code == 404 => {}
            result => drop(result?),
        }
    }
    Ok(())
}
