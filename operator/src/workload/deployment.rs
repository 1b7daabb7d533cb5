//! The Deployment. Its pods meet the `restricted` Pod Security level and never talk to the Kubernetes API.

use k8s_openapi::api::apps::v1::Deployment;
use serde_json::{Value, json};
use tailrace_api::PodSettings;

use super::{Workload, typed};
use crate::error::Result;
use crate::labels::{
    CONTAINER, DRAIN_ANNOTATION, METRICS_PORT, PLAN_ANNOTATION, PLAN_FILE, RELEASE_ANNOTATION, SCALING_ANNOTATION,
    SERVICE_PORT, SETTINGS_ANNOTATION,
};
use crate::upgrade::{kafka_variables, release};

const USER: u32 = 65532;
/// Where an init container puts the binary and its libraries, for an image of the user's.
const TOOLS: &str = "/tailrace/bin";
const CREDENTIALS: &str = "/tailrace/kafka";

fn confined() -> Value {
    json!({"allowPrivilegeEscalation": false, "readOnlyRootFilesystem": true, "capabilities": {"drop": ["ALL"]}})
}

impl Workload<'_> {
    pub fn deployment(&self, replicas: i32) -> Result<Deployment> {
        let pod = self.container.settings.iter().cloned().fold(self.config.pod.clone(), PodSettings::under);
        // A claim may be for one node only.
        let alone = self.container.alone || pod.volumes.iter().any(|volume| volume.persistent_volume_claim.is_some());
        let rolling = json!({"type": "RollingUpdate", "rollingUpdate": {"maxSurge": 1, "maxUnavailable": 0}});
        let mut metadata = self.metadata(&self.name, self.owner.as_ref());
        metadata["annotations"] = json!({
            RELEASE_ANNOTATION: release(self.config),
            SETTINGS_ANNOTATION: self.settings(),
            SCALING_ANNOTATION: json!(self.container.scaling).to_string(),
        });
        let mut annotations = json!({PLAN_ANNOTATION: self.plan_name, DRAIN_ANNOTATION: ""});
        if self.config.scrape_annotations {
            annotations["prometheus.io/scrape"] = "true".into();
            annotations["prometheus.io/port"] = METRICS_PORT.to_string().into();
        }
        typed(json!({
            "metadata": metadata,
            "spec": {
                "replicas": replicas,
                "revisionHistoryLimit": 0,
                "progressDeadlineSeconds": 90,
                "strategy": if alone { json!({"type": "Recreate"}) } else { rolling },
                "selector": {"matchLabels": self.selector},
                "template": {
                    "metadata": {"labels": self.labels(), "annotations": annotations},
                    "spec": self.pod(&pod),
                },
            },
        }))
    }

    /// Each volume with its mount.
    fn volumes(&self, pod: &PodSettings) -> (Vec<Value>, Vec<Value>) {
        let own = [
            Some(("plan", "/tailrace/plan", json!({"configMap": {"name": self.plan_name}}))),
            Some(("tmp", "/tmp", json!({"emptyDir": {}})))
                .filter(|_| pod.volumes.iter().all(|volume| volume.mount_path != "/tmp")),
            self.config
                .kafka_secret
                .as_ref()
                .map(|name| ("kafka", CREDENTIALS, json!({"secret": {"secretName": name}}))),
            pod.image.as_ref().map(|_| ("bin", TOOLS, json!({"emptyDir": {}}))),
        ];
        let own = own.into_iter().flatten().map(|(name, path, source)| (name, path.to_owned(), source));
        let more = self.container.volumes.iter().map(|(name, from)| (*name, format!("/tailrace/{name}"), from.clone()));
        let own = own.chain(more).map(|(name, path, source)| (format!("tailrace-{name}"), path, false, source));
        let theirs = pod.volumes.iter().map(|volume| {
            (format!("user-{}", volume.name), volume.mount_path.clone(), volume.read_only, json!(volume))
        });
        let pair = |(name, path, read_only, mut volume): (String, String, bool, Value)| {
            volume["name"] = name.clone().into();
            (volume, json!({"name": name, "mountPath": path, "readOnly": read_only}))
        };
        own.chain(theirs).map(pair).unzip()
    }

    fn pod(&self, pod: &PodSettings) -> Value {
        let (volumes, mounts) = self.volumes(pod);
        let installer = pod.image.as_ref().map(|_| {
            [json!({
                "name": "install",
                "image": self.config.image,
                "imagePullPolicy": self.config.image_pull_policy,
                "args": ["install", TOOLS],
                "resources": pod.resources,
                "securityContext": confined(),
                "volumeMounts": [{"name": "tailrace-bin", "mountPath": TOOLS}],
            })]
        });
        let spread = json!({
            "maxSkew": 1,
            "topologyKey": "kubernetes.io/hostname",
            "whenUnsatisfiable": "ScheduleAnyway",
            "labelSelector": {"matchLabels": self.selector},
        });
        json!({
            "automountServiceAccountToken": false,
            "enableServiceLinks": false,
            "securityContext": {
                "runAsNonRoot": true,
                "runAsUser": USER,
                "runAsGroup": USER,
                "fsGroup": USER,
                "fsGroupChangePolicy": "OnRootMismatch",
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "imagePullSecrets": pod.image_pull_secrets,
            "nodeSelector": pod.node_selector,
            "tolerations": pod.tolerations,
            "priorityClassName": pod.priority_class_name,
            "topologySpreadConstraints": [spread],
            "initContainers": installer,
            "containers": [self.container(pod, &mounts)],
            "volumes": volumes,
        })
    }

    fn container(&self, pod: &PodSettings, mounts: &[Value]) -> Value {
        let field = |name: &str, path: &str| json!({"name": name, "valueFrom": {"fieldRef": {"fieldPath": path}}});
        let mut own = kafka_variables(&self.config.kafka);
        own.extend(
            self.config
                .kafka_secret
                .as_ref()
                .map(|_| json!({"name": "TAILRACE_KAFKA_CREDENTIALS", "value": CREDENTIALS})),
        );
        own.extend([
            field("TAILRACE_MEMBER", "metadata.name"),
            field("TAILRACE_DRAIN", &format!("metadata.annotations['{DRAIN_ANNOTATION}']")),
            json!({"name": "TAILRACE_MEMORY_LIMIT", "valueFrom": {"resourceFieldRef": {"resource": "limits.memory", "divisor": "1"}}}),
        ]);
        let theirs = pod.env.iter().filter(|variable| own.iter().all(|own| own["name"] != variable.name));
        let ports = [Some(("metrics", METRICS_PORT)), self.container.port.map(|name| (name, SERVICE_PORT))];
        let plan = ["--plan".into(), format!("/tailrace/plan/{PLAN_FILE}")];
        // The binary runs under its own loader and libraries, whatever the image has.
        let command = pod
            .image
            .as_ref()
            .map(|_| [format!("{TOOLS}/ld.so"), "--library-path".into(), TOOLS.into(), format!("{TOOLS}/tailrace")]);
        json!({
            "name": CONTAINER,
            "image": pod.image.as_ref().unwrap_or(&self.config.image),
            "imagePullPolicy": pod.image.is_none().then_some(&self.config.image_pull_policy),
            "command": command,
            "workingDir": pod.working_dir,
            "args": self.container.args.iter().chain(&plan).collect::<Vec<_>>(),
            "envFrom": self.container.variables.as_ref().map(|name| [json!({"secretRef": {"name": name}})]),
            "env": own.iter().cloned().chain(theirs.map(|variable| json!(variable))).collect::<Vec<_>>(),
            "ports": ports.into_iter().flatten().map(|(name, port)| json!({"name": name, "containerPort": port})).collect::<Vec<_>>(),
            "readinessProbe": {"httpGet": {"path": "/readyz", "port": "metrics"}, "periodSeconds": 1, "timeoutSeconds": 2, "failureThreshold": 2},
            "livenessProbe": {"httpGet": {"path": "/healthz", "port": "metrics"}, "periodSeconds": 20, "timeoutSeconds": 5},
            "resources": pod.resources,
            "securityContext": confined(),
            "volumeMounts": mounts,
        })
    }
}
