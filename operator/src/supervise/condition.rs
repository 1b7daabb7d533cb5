//! What Kubernetes says of a stage's pod, in the supervisor's terms.

use k8s_openapi::api::core::v1::{Pod, PodCondition};
use kube::ResourceExt;

use crate::failure::{Cause, Failure, death};
use crate::labels::CONTAINER;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Life {
    #[default]
    Pending,
    Ready,
    Unready,
    /// Its process has ended, and has not been started again.
    Down,
    /// Its node no longer reports. After an outage of the API server, that may be said of a node that is well.
    Lost,
}

#[derive(Clone, Debug, Default)]
pub struct Seen {
    pub name: String,
    pub address: Option<String>,
    pub life: Life,
    /// How often its process has ended, and why it last did.
    pub deaths: i32,
    pub last_death: Option<Failure>,
    /// Why it is going or has gone for good.
    pub leaving: Option<Failure>,
}

impl Seen {
    pub fn of(pod: &Pod) -> Self {
        let status = pod.status.clone().unwrap_or_default();
        let container = status
            .container_statuses
            .into_iter()
            .flatten()
            .find(|container| container.name == CONTAINER)
            .unwrap_or_default();
        let (state, before) = (container.state.unwrap_or_default(), container.last_state.unwrap_or_default());
        let holds = |kind: &str| -> Option<&PodCondition> {
            status.conditions.iter().flatten().find(|condition| condition.type_ == kind && condition.status == "True")
        };
        let end = state.terminated.as_ref().or(before.terminated.as_ref());
        let ended = matches!(status.phase.as_deref(), Some("Failed" | "Succeeded"));
        let life = match state.running {
            _ if ended => Life::Down,
            // Only the node's controller calls a pod unready whose containers the kubelet called ready.
            Some(_) if container.ready && holds("Ready").is_none() && holds("ContainersReady").is_some() => Life::Lost,
            Some(_) if container.ready => Life::Ready,
            Some(_) => Life::Unready,
            None if end.is_some() => Life::Down,
            None => Life::Pending,
        };
        let leaving = match (pod.metadata.deletion_timestamp.is_some(), holds("DisruptionTarget")) {
            (true, Some(disruption)) => {
                Some(Cause::Evicted.because(disruption.message.as_deref().unwrap_or("it was evicted")))
            }
            (true, None) => Some(Cause::Deleted.because("it was deleted")),
            (false, _) => {
                ended.then(|| Cause::Evicted.because(status.message.as_deref().unwrap_or("its node ended it")))
            }
        };
        let deaths = container.restart_count + i32::from(life == Life::Down);
        Self { name: pod.name_any(), address: status.pod_ip.clone(), life, deaths, last_death: end.map(death), leaving }
    }

    /// Whether it should be asked how it is.
    pub fn is_doubtful(&self) -> bool {
        matches!(self.life, Life::Unready | Life::Lost) && self.leaving.is_none()
    }

    /// Whether it will not soon be at work under its name. The kubelet restarts a container at once only the first time.
    pub fn is_dead(&self) -> bool {
        match self.life {
            Life::Ready => false,
            Life::Down => self.deaths > 1 || self.leaving.is_some(),
            Life::Pending | Life::Unready | Life::Lost => self.leaving.is_some(),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// Statuses are sorted by name, so an injected sidecar's comes first.
    fn seen(mut container: Value, conditions: Value) -> Seen {
        container["name"] = CONTAINER.into();
        let sidecar = json!({"name": "proxy", "restartCount": 7, "state": {"terminated": {"exitCode": 1}}});
        let status = json!({"phase": "Running", "containerStatuses": [sidecar, container], "conditions": conditions});
        Seen::of(&serde_json::from_value(json!({"metadata": {"name": "a"}, "status": status})).unwrap())
    }

    #[test]
    fn a_death_counts_once_in_each_of_its_states() {
        let end = json!({"terminated": {"exitCode": 137, "reason": "OOMKilled"}});
        for container in [
            json!({"restartCount": 1, "state": end}),
            json!({"restartCount": 1, "state": {"waiting": {"reason": "CrashLoopBackOff"}}, "lastState": end}),
            json!({"restartCount": 2, "state": {"running": {}}, "lastState": end}),
        ] {
            let seen = seen(container, json!([]));
            assert_eq!((seen.deaths, seen.last_death.unwrap().cause), (2, Cause::OutOfMemory));
        }
    }

    #[test]
    fn a_pod_on_a_silent_node_is_lost() {
        let life = |ready: &str| {
            let conditions = json!([{"type": "ContainersReady", "status": "True"}, {"type": "Ready", "status": ready}]);
            seen(json!({"ready": true, "state": {"running": {}}}), conditions).life
        };
        assert_eq!((life("True"), life("False")), (Life::Ready, Life::Lost));
    }
}
