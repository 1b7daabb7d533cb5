{{- /* `helm test`: a driver reads three numbers, a worker sums them, and a pod waits for the sum in Kafka. */}}
{{- $name := printf "%s-test" (include "tailrace.name" . | trunc 30 | trimSuffix "-") }}
{{- $namespace := first .Values.namespaces | default .Release.Namespace }}
{{- $hook := dict "helm.sh/hook" "test" "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" }}
{{- $metadata := dict "name" $name "namespace" $namespace "annotations" $hook }}
{{- define "tailrace.testPipeline" -}}
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {{ toJson . }}
spec:
  partitions: 1
  pod:
    volumes: [{name: test, mountPath: /test, configMap: {name: {{ .name }}}}]
  stages:
    - name: read
      source: {file: {path: /test/numbers.csv}, format: csv, schema: n BIGINT}
    - name: sum
      source: {stage: read}
      steps: [aggregate: {name: all, select: sum(n) AS total}]
      sink: {log: {}}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata: {{ toJson $metadata }}
data:
  numbers.csv: "n\n1\n20\n300\n"
  pipeline.yaml: {{ include "tailrace.testPipeline" $metadata | quote }}
---
{{ include "tailrace.testPipeline" $metadata }}
---
apiVersion: v1
kind: Pod
metadata:
  name: {{ $name }}
  namespace: {{ quote $namespace }}
  labels: {{- include "tailrace.labels" (list . "test") | nindent 4 }}
  annotations: {{ merge (dict "helm.sh/hook-weight" "1") $hook | toJson }}
spec:
  # It fails for as long as the pipeline has no topics.
  restartPolicy: OnFailure
  activeDeadlineSeconds: 240
  automountServiceAccountToken: false
  enableServiceLinks: false
  imagePullSecrets: {{ .Values.pod.imagePullSecrets | default .Values.imagePullSecrets | toJson }}
  securityContext: {runAsNonRoot: true, runAsUser: 65532, seccompProfile: {type: RuntimeDefault}}
  containers:
    - name: check
      image: {{ include "tailrace.image" . | quote }}
      imagePullPolicy: {{ .Values.image.pullPolicy }}
      args:
        - tail
        - {{ $name }}
        - --namespace={{ $namespace }}
        - --filename=/test/pipeline.yaml
        - --follow
        - '--stop-at="total":321'
        {{- include "tailrace.kafkaFlags" . | nindent 8 }}
      resources: {{ toJson .Values.operator.resources }}
      securityContext: {{ include "tailrace.confined" . }}
      volumeMounts:
        - {name: test, mountPath: /test}
        {{- if .Values.kafka.secret }}
        - {name: kafka, mountPath: /kafka, readOnly: true}
        {{- end }}
  volumes:
    - {name: test, configMap: {name: {{ $name }}}}
    {{- with .Values.kafka.secret }}
    - {name: kafka, secret: {secretName: {{ quote . }}}}
    {{- end }}
