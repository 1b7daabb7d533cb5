{{- define "tailrace.name" -}}
{{- contains "tailrace" .Release.Name | ternary .Release.Name (printf "%s-tailrace" .Release.Name) | trunc 44 | trimSuffix "-" -}}
{{- end -}}

{{- define "tailrace.image" -}}
{{- .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion -}}
{{- end -}}

{{- define "tailrace.trialKafka" -}}
{{- include "tailrace.name" . }}-kafka.{{ .Release.Namespace }}.svc:9092
{{- end -}}

{{/* How to reach Kafka, as a list of flags. */}}
{{- define "tailrace.kafkaFlags" -}}
- {{ printf "--kafka=%s" (.Values.kafka.bootstrapServers | default (include "tailrace.trialKafka" .)) | quote }}
{{- with .Values.kafka }}
{{- if .tls }}
- --kafka-tls
{{- end }}
{{- if .sasl }}
- --kafka-sasl={{ .sasl }}
{{- end }}
{{- if .secret }}
- --kafka-credentials=/kafka
{{- end }}
{{- end }}
{{- end -}}

{{/* Takes the chart's context and a component. */}}
{{- define "tailrace.selector" -}}
app.kubernetes.io/name: tailrace
app.kubernetes.io/instance: {{ (first .).Release.Name }}
app.kubernetes.io/component: {{ last . }}
{{- end -}}

{{- define "tailrace.labels" -}}
{{ include "tailrace.selector" . }}
app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end -}}

{{- define "tailrace.confined" -}}
{allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
{{- end -}}
