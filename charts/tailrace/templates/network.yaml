{{- /* These limit who may connect to a pod. Pipelines call whatever their sources and sinks name, so nothing limits that. */}}
{{- with .Values.networkPolicy }}
{{- if .enabled }}
{{- if not $.Values.namespaces }}
{{- fail "networkPolicy.enabled needs namespaces, since each of them gets policies for the pipelines' pods" }}
{{- end }}
{{- $here := dict "matchLabels" (dict "kubernetes.io/metadata.name" $.Release.Namespace) }}
{{- $served := dict "matchExpressions" (list (dict "key" "kubernetes.io/metadata.name" "operator" "In" "values" $.Values.namespaces)) }}
{{- $ours := dict "matchLabels" (dict "app.kubernetes.io/name" "tailrace") }}
{{- $operator := dict "namespaceSelector" $here "podSelector" (dict "matchLabels" (include "tailrace.selector" (list $ "operator") | fromYaml)) }}
{{- $metrics := dict "port" 9090 "from" (append .scrapers $operator) }}
{{- $policies := list (list $.Release.Namespace "operator" $metrics) }}
{{- if not $.Values.kafka.bootstrapServers }}
{{- $clients := list $operator (dict "namespaceSelector" $served "podSelector" $ours) }}
{{- $policies = append $policies (list $.Release.Namespace "trial-kafka" (dict "port" 9092 "from" $clients)) }}
{{- end }}
{{- range $namespace := $.Values.namespaces }}
{{- $policies = append $policies (list $namespace "worker" $metrics) }}
{{- $policies = append $policies (list $namespace "driver" $metrics (dict "port" 8080 "from" $.Values.networkPolicy.senders)) }}
{{- $policies = append $policies (list $namespace "archiver" $metrics (dict "port" 8080 "from" (list (dict "podSelector" $ours)))) }}
{{- end }}
{{- range $policies }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "tailrace.name" $ }}-{{ index . 1 }}
  namespace: {{ first . | quote }}
  labels: {{- include "tailrace.labels" (list $ (index . 1)) | nindent 4 }}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: tailrace, app.kubernetes.io/component: {{ index . 1 }}}
  policyTypes: [Ingress]
  ingress:
    {{- range slice . 2 }}
    {{- /* A rule without peers would let everyone in. */}}
    {{- if .from }}
    - {ports: [{port: {{ .port }}}], from: {{ toJson .from }}}
    {{- end }}
    {{- end }}
{{- end }}
{{- end }}
{{- end }}
