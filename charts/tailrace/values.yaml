# The image of the operator and of the pipelines' pods. `make image` builds it.
image:
  repository: tailrace
  # Defaults to the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent

# For the pods of this chart. Those of pipelines are in other namespaces, and take `pod.imagePullSecrets`.
imagePullSecrets: []

# The operator serves, and has rights in, only these namespaces, which must exist. Empty for all.
namespaces: []

# Limits who may connect to Tailrace's pods. It needs `namespaces`. The lists hold peers, as in a NetworkPolicy's `from`.
networkPolicy:
  enabled: false
  # Who may read metrics, such as [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: monitoring}}}].
  scrapers: []
  # Who may upload files and send lines; by default, the pods of the pipeline's namespace.
  senders: [{podSelector: {}}]

crds:
  # They are upgraded with the chart, and stay when it is uninstalled.
  install: true

kafka:
  # Your cluster, as HOST:PORT[,HOST:PORT]. Without it the chart starts the broker below.
  bootstrapServers: ""
  tls: false
  # PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512; empty for no login.
  sasl: ""
  # A Secret with username and password, ca.crt, and tls.crt and tls.key, as far as they are needed. One of this name
  # must be in the chart's namespace, and in each namespace that has Pipelines or Zones.
  secret: ""
  # lz4, zstd, snappy, gzip or none.
  compression: lz4
  # Of new topics; 0 for the broker's default.
  replicationFactor: 0
  # Settings of new topics, such as {min.insync.replicas: "2"}.
  topicConfig: {}
  # One node without replication, encryption or authentication: for trials only.
  trial:
    image: apache/kafka:4.4.0
    storage: 10Gi
    # Empty for the cluster's default.
    storageClass: ""
    heap: 512m
    resources:
      requests: {cpu: 100m, memory: 768Mi}
      limits: {memory: 1536Mi}

operator:
  # One leads, and the others stand by.
  replicas: 2
  resources:
    requests: {cpu: 100m, memory: 48Mi}
    limits: {memory: 256Mi}
  nodeSelector: {}
  tolerations: []

monitoring:
  # prometheus.io/scrape and prometheus.io/port, on the operator's and the pipelines' pods.
  annotations: true
  # A PodMonitor and a PrometheusRule: true, false, or auto for a cluster that has those kinds.
  podMonitor: auto
  alerts: auto
  # For both, so that your Prometheus selects them, such as {release: kube-prometheus-stack}.
  labels: {}
  interval: 15s
  # Where your copy of docs/runbook.md is. Each alert links to a section of it.
  runbookUrl: docs/runbook.md
  dashboards:
    # As ConfigMaps, for Grafana's sidecar.
    enabled: true
    labels: {grafana_dashboard: "1"}
    annotations: {}
    # Empty for the chart's.
    namespace: ""

# Lies under the `pod` of every Pipeline, and has the same fields.
pod:
  resources:
    requests: {cpu: 50m, memory: 64Mi}
    limits: {memory: 1Gi}
