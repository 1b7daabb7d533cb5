{{- $name := include "tailrace.name" . }}
{{- $own := include "tailrace.labels" (list . "monitoring") | fromYaml }}
{{- $values := .Values.monitoring }}
{{- $known := .Capabilities.APIVersions.Has "monitoring.coreos.com/v1" | ternary (list "true" "auto") (list "true") }}
{{- if has (toString $values.podMonitor) $known }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace }}
  labels: {{ merge dict $values.labels $own | toJson }}
spec:
  {{- if .Values.namespaces }}
  namespaceSelector: {matchNames: {{ append .Values.namespaces .Release.Namespace | uniq | toJson }}}
  {{- else }}
  namespaceSelector: {any: true}
  {{- end }}
  selector:
    matchLabels: {app.kubernetes.io/name: tailrace}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [operator, driver, worker, archiver]}
  podMetricsEndpoints:
    - port: metrics
      interval: {{ $values.interval }}
      # The operator's metrics name the namespace of a pipeline, not its own.
      honorLabels: true
---
{{- end }}
{{- if has (toString $values.alerts) $known }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace }}
  labels: {{ merge dict $values.labels $own | toJson }}
spec:
  {{- .Files.Get "alerts.yaml" | replace "docs/runbook.md" $values.runbookUrl | fromYaml | toYaml | nindent 2 }}
---
{{- end }}
{{- if $values.dashboards.enabled }}
{{- range $path, $_ := .Files.Glob "dashboards/*.json" }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}-dashboard-{{ base $path | trimSuffix ".json" }}
  namespace: {{ $values.dashboards.namespace | default $.Release.Namespace }}
  labels: {{ merge dict $values.dashboards.labels $own | toJson }}
  annotations: {{ toJson $values.dashboards.annotations }}
data:
  tailrace-{{ base $path }}: {{ $.Files.Get $path | quote }}
---
{{- end }}
{{- end }}
