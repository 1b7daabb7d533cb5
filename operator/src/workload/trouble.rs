//! Why pods are not at work, in their own words where they have any.

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::{ContainerStatus, Pod};

use crate::failure::death;
use crate::resource::is_rolled_out;
use crate::store::Notes;

fn containers(pod: &Pod) -> impl Iterator<Item = &ContainerStatus> {
    pod.status
        .iter()
        .flat_map(|status| [&status.init_container_statuses, &status.container_statuses])
        .flatten()
        .flatten()
}

pub fn of<'a>(deployment: &Deployment, pods: impl Iterator<Item = &'a Pod>, notes: &Notes) -> Option<String> {
    let mut pods = pods.filter(|pod| pod.metadata.deletion_timestamp.is_none());
    let repeating = notes.last_failure.clone().filter(|_| notes.degraded);
    let of_pods = || pods.find_map(|pod| of_pod(pod).or_else(|| overdue(deployment, pod)));
    let trouble = notes.trouble.clone().or_else(|| of_deployment(deployment)).or_else(of_pods);
    trouble.filter(|_| !is_rolled_out(deployment)).or(repeating)
}

/// Why Kubernetes cannot make a Deployment's pods.
fn of_deployment(deployment: &Deployment) -> Option<String> {
    let conditions = deployment.status.as_ref()?.conditions.as_ref()?;
    conditions
        .iter()
        .find(|condition| condition.type_ == "ReplicaFailure" && condition.status == "True")?
        .message
        .clone()
}

/// Only Events tell why a volume cannot be mounted.
fn overdue(deployment: &Deployment, pod: &Pod) -> Option<String> {
    let mut conditions = deployment.status.as_ref()?.conditions.iter().flatten();
    let is_late = conditions.any(|condition| condition.reason.as_deref() == Some("ProgressDeadlineExceeded"));
    let (name, phase) = (pod.metadata.name.as_deref()?, pod.status.as_ref()?.phase.as_deref());
    (is_late && phase == Some("Pending"))
        .then(|| format!("the pod {name} has not started; its Events may name a missing Secret or volume"))
}

/// Why a pod cannot start, or why it last ended.
fn of_pod(pod: &Pod) -> Option<String> {
    let conditions = pod.status.iter().flat_map(|status| status.conditions.iter().flatten());
    let unscheduled =
        conditions.filter(|c| c.type_ == "PodScheduled" && c.status == "False").find_map(|c| c.message.clone());
    unscheduled.or_else(|| containers(pod).find_map(of_container))
}

fn of_container(container: &ContainerStatus) -> Option<String> {
    const ORDINARY: [&str; 3] = ["ContainerCreating", "PodInitializing", "CrashLoopBackOff"];
    let waiting = container.state.as_ref().and_then(|state| state.waiting.as_ref());
    if let Some(waiting) =
        waiting.filter(|waiting| waiting.reason.as_deref().is_some_and(|reason| !ORDINARY.contains(&reason)))
    {
        return waiting.message.clone().or(waiting.reason.clone());
    }
    let mut ends =
        [&container.state, &container.last_state].into_iter().flatten().filter_map(|state| state.terminated.as_ref());
    ends.find(|end| end.exit_code != 0).map(|end| death(end).words)
}
