//! Why a stage's pods are not at work, in their own words where they have any.

use std::time::Duration;

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::{ContainerStatus, Pod};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::objects::METRICS_PORT;

pub fn containers(pod: &Pod) -> impl Iterator<Item = &ContainerStatus> {
    pod.status
        .iter()
        .flat_map(|status| [&status.init_container_statuses, &status.container_statuses])
        .flatten()
        .flatten()
}

/// Why Kubernetes cannot make a Deployment's pods.
pub fn of_deployment(deployment: &Deployment) -> Option<String> {
    let conditions = deployment.status.as_ref()?.conditions.as_ref()?;
    conditions
        .iter()
        .find(|condition| condition.type_ == "ReplicaFailure" && condition.status == "True")?
        .message
        .clone()
}

/// Why a pod cannot start, or why it last ended.
pub fn of_pod(pod: &Pod) -> Option<String> {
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
    let end = ends.find(|end| end.exit_code != 0)?;
    let words = end.message.as_deref().map(str::trim).filter(|words| !words.is_empty());
    Some(words.map_or_else(
        || format!("{}, exit status {}", end.reason.as_deref().unwrap_or("ended"), end.exit_code),
        String::from,
    ))
}

/// What a pod that runs but is not ready gives as the reason.
pub async fn ask(pod: &Pod) -> Option<String> {
    let unready = |container: &ContainerStatus| {
        !container.ready && container.state.as_ref().is_some_and(|state| state.running.is_some())
    };
    let address = pod.status.as_ref()?.pod_ip.as_deref().filter(|_| containers(pod).any(unready))?;
    let exchange = async {
        let (mut connection, mut response) =
            (tokio::net::TcpStream::connect((address, METRICS_PORT)).await?, String::new());
        connection.write_all(b"GET /readyz HTTP/1.0\r\n\r\n").await?;
        connection.take(4096).read_to_string(&mut response).await.map(|_| response)
    };
    let response = tokio::time::timeout(Duration::from_millis(500), exchange).await.ok()?.ok()?;
    let (_, body) = response.split_once("\r\n\r\n").filter(|(head, _)| head.contains(" 503 "))?;
    body.lines().find(|line| *line != "starting").map(String::from)
}
