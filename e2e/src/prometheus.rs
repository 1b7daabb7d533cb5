//! A Prometheus in the cluster, with the chart's rules.

use serde_json::{Value, json};

use crate::cluster::confined_pod;
use crate::{Namespace, attempt, equal, eventually, json, repository};

pub struct Prometheus {
    namespace: Namespace,
    /// In seconds since the epoch.
    began: i64,
}

impl Prometheus {
    pub fn start(image: &str) -> Self {
        let namespace = Namespace::new("prometheus");
        let files =
            ["e2e/prometheus", "charts/tailrace/alerts.yaml"].map(|path| format!("--from-file={}", repository(path)));
        namespace.kubectl(&format!("create configmap files {}", files.join(" ")));
        namespace.kubectl(&format!("create clusterrole {} --verb=list,watch --resource=pods", namespace.0));
        namespace.kubectl(&format!(
            "create clusterrolebinding {0} --clusterrole={0} --serviceaccount={0}:default",
            namespace.0
        ));
        let mut pod = json(&confined_pod(
            "prometheus",
            json!({
                "image": image,
                "args": ["--config.file=/files/prometheus.yaml", "--storage.tsdb.path=/tmp/data"],
                "volumeMounts": [{"name": "files", "mountPath": "/files"}],
                "readinessProbe": {"httpGet": {"path": "/-/ready", "port": 9090}, "periodSeconds": 1},
            }),
        ));
        pod["spec"]["volumes"] = json!([{"name": "files", "configMap": {"name": "files"}}]);
        eventually("its service account", || namespace.attempt(&["apply", "-f", "-"], &pod.to_string()));
        namespace.kubectl("wait --for=condition=Ready pod/prometheus --timeout=3m");
        Self { namespace, began: chrono::Utc::now().timestamp() }
    }

    /// The arguments are split at spaces.
    pub fn promtool(&self, args: &str, input: &str) -> Result<String, String> {
        self.namespace.attempt(&format!("exec -i prometheus -- promtool {args}").split(' ').collect::<Vec<_>>(), input)
    }

    fn ask(&self, route: &str, query: &str, more: &str) -> Result<Vec<Value>, String> {
        let query: String = query.bytes().map(|byte| format!("%{byte:02X}")).collect();
        let path = format!(
            "/api/v1/namespaces/{}/pods/prometheus:9090/proxy/api/v1/{route}?query={query}{more}",
            self.namespace.0
        );
        let answer = json(&attempt("kubectl", &["get", "--raw", &path], "")?);
        Ok(answer["data"]["result"].as_array().cloned().unwrap_or_default())
    }

    /// Waits until a query gives one series, with this value.
    #[track_caller]
    pub fn expect(&self, query: &str, value: i64) {
        eventually(query, || {
            let found = self.ask("query", query, "")?;
            equal(found.iter().map(|series| series["value"][1].clone()).collect::<Value>(), json!([value.to_string()]))
        });
    }

    /// Waits until a graph of the query, from this Prometheus's start on, has a point.
    #[track_caller]
    pub fn expect_graph(&self, query: &str) {
        eventually(query, || {
            let range = format!("&step=3&start={}&end={}", self.began, chrono::Utc::now().timestamp());
            let found = self.ask("query_range", query, &range)?;
            let mut points = found.iter().flat_map(|series| series["values"].as_array().into_iter().flatten());
            equal(points.any(|point| point[1] != "NaN"), true)
        });
    }
}
