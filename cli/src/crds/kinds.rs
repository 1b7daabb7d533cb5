//! The kinds of resource, each with its schema.

use serde_json::{Value, json};

/// Each kind's name, `apiVersion` and schema.
pub(super) fn kinds() -> [(String, String, Value); 2] {
    tailrace_api::crds().map(|crd| {
        let version = &crd.spec.versions[0];
        let schema = json!(version.schema)["openAPIV3Schema"].take();
        (crd.spec.names.kind.clone(), format!("{}/{}", crd.spec.group, version.name), schema)
    })
}
