//! The labels, annotations and ports by which the operator knows its objects.

use k8s_openapi::api::apps::v1::Deployment;
use kube::ResourceExt;

pub const PIPELINE_LABEL: &str = "tailrace.dev/pipeline";
pub const STAGE_LABEL: &str = "tailrace.dev/stage";
/// On a pod: the ConfigMap of its plan.
pub const PLAN_ANNOTATION: &str = "tailrace.dev/plan";
/// On a pod: the topics that it drains, if it runs for nothing else.
pub const DRAIN_ANNOTATION: &str = "tailrace.dev/drain";
/// On a Deployment: the [release](crate::upgrade::release) that last applied it.
pub const RELEASE_ANNOTATION: &str = "tailrace.dev/release";
/// On a Deployment: the bounds that go with its plan, which hold while a later spec is refused.
pub const SCALING_ANNOTATION: &str = "tailrace.dev/scaling";
/// On a Deployment: a digest of the user's `pod` settings.
pub const SETTINGS_ANNOTATION: &str = "tailrace.dev/settings";
/// The name of our container, beside which a cluster may put others.
pub const CONTAINER: &str = "tailrace";
pub const PLAN_FILE: &str = "plan.json";
pub const METRICS_PORT: u16 = 9090;
pub const SERVICE_PORT: u16 = 8080;
/// Its name where it does not speak HTTP.
pub const LINES_PORT: &str = "tcp";

pub fn stage_of(object: &impl ResourceExt) -> &str {
    object.labels().get(STAGE_LABEL).map_or("", String::as_str)
}

/// An annotation of the Deployment's pods.
pub fn pod_annotation<'a>(deployment: &'a Deployment, name: &str) -> &'a str {
    let annotations = deployment.spec.as_ref().and_then(|spec| spec.template.metadata.as_ref()?.annotations.as_ref());
    annotations.and_then(|annotations| annotations.get(name)).map_or("", String::as_str)
}
