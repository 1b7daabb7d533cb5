//! The claim of a zone's volume. It has no owner, so it outlives the Zone, and the next zone of that name and tier
//! finds it by its label.

use k8s_openapi::api::core::v1::PersistentVolumeClaim;
use kube::ResourceExt;
use kube::api::{Patch, PatchParams};
use serde_json::json;
use tailrace_api::Zone;

use crate::context::{Context, MANAGER};
use crate::error::{Error, Result};
use crate::workload::owned::is_owned;
use crate::workload::{Workload, typed};

const TIER_LABEL: &str = "tailrace.dev/tier";

/// Fails if the zone needs a claim and has none. The inner result tells whether the claim is as the spec says.
pub async fn claim(cx: &Context, zone: &Zone, workload: &Workload<'_>) -> Result<Result<()>> {
    let (storage, tier) = (zone.spec.storage.clone().unwrap_or_default(), zone.spec.tier);
    if storage.url.is_some() {
        return Ok(Ok(()));
    }
    let (api, name) = (cx.api::<PersistentVolumeClaim>(&zone.namespace().unwrap_or_default()), &workload.name);
    let found = api.get_metadata_opt(name).await?;
    if let Some(found) = &found {
        let left = found.owner_references().is_empty() && found.labels().get(TIER_LABEL) == Some(&tier.to_string());
        if !(left || is_owned(found, zone)) || found.metadata.deletion_timestamp.is_some() {
            return Err(Error::Taken { kind: "PersistentVolumeClaim".into(), name: name.clone() });
        }
    }
    // The patch also takes the owner from a claim that has one.
    let mut metadata = workload.metadata(name, None);
    metadata["labels"][TIER_LABEL] = tier.to_string().into();
    let volume = storage.volume.unwrap_or_default();
    let spec = json!({
        "accessModes": ["ReadWriteOnce"],
        "storageClassName": volume.storage_class_name,
        "resources": {"requests": {"storage": volume.size.map_or("10Gi".into(), |size| size.0)}},
    });
    let claim: PersistentVolumeClaim = typed(json!({"metadata": metadata, "spec": spec}))?;
    let applied = api.patch(name, &PatchParams::apply(MANAGER).force(), &Patch::Apply(claim)).await;
    let applied = applied.map(drop).map_err(Error::from);
    if found.is_some() { Ok(applied) } else { applied.map(Ok) }
}
