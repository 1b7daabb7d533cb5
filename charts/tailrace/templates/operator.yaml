{{- with .Values.kafka }}
{{- if and (or .tls .sasl) (not .bootstrapServers) }}
{{- fail "the trial broker has neither TLS nor SASL; set kafka.bootstrapServers" }}
{{- else if and .sasl (not .secret) }}
{{- fail "kafka.sasl needs kafka.secret, with the entries username and password" }}
{{- else if and .secret (not (or .tls .sasl)) }}
{{- fail "kafka.secret is used only with kafka.tls or kafka.sasl" }}
{{- end }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "tailrace.name" . }}-operator
  namespace: {{ .Release.Namespace }}
  labels: {{- include "tailrace.labels" (list . "operator") | nindent 4 }}
spec:
  replicas: {{ .Values.operator.replicas }}
  selector:
    matchLabels: {{- include "tailrace.selector" (list . "operator") | nindent 6 }}
  template:
    metadata:
      labels: {{- include "tailrace.labels" (list . "operator") | nindent 8 }}
      {{- if .Values.monitoring.annotations }}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9090"}
      {{- end }}
    spec:
      serviceAccountName: {{ include "tailrace.name" . }}
      enableServiceLinks: false
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      nodeSelector: {{ toJson .Values.operator.nodeSelector }}
      tolerations: {{ toJson .Values.operator.tolerations }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "tailrace.selector" (list . "operator") | nindent 14 }}
      securityContext: {runAsNonRoot: true, runAsUser: 65532, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: operator
          image: {{ include "tailrace.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - operator
            - --namespace={{ .Release.Namespace }}
            {{- with .Values.namespaces }}
            - --namespaces={{ join "," . }}
            {{- end }}
            {{- include "tailrace.kafkaFlags" . | nindent 12 }}
            {{- with .Values.kafka }}
            - --kafka-compression={{ .compression }}
            {{- if .secret }}
            - {{ printf "--kafka-secret=%s" .secret | quote }}
            {{- end }}
            {{- if .replicationFactor }}
            - --kafka-replication-factor={{ .replicationFactor }}
            {{- end }}
            {{- range $name, $value := .topicConfig }}
            - {{ printf "--kafka-topic-config=%s=%s" $name (kindIs "string" $value | ternary $value (toJson $value)) | quote }}
            {{- end }}
            {{- end }}
            - {{ printf "--image=%s" (include "tailrace.image" .) | quote }}
            - --image-pull-policy={{ .Values.image.pullPolicy }}
            {{- if .Values.monitoring.annotations }}
            - --scrape-annotations
            {{- end }}
            - {{ printf "--pod=%s" (toJson .Values.pod) | quote }}
          env:
            - {name: HOSTNAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            # The allocator's defaults trade memory for a speed that only workers need.
            - {name: MIMALLOC_ALLOW_THP, value: "0"}
            - {name: MIMALLOC_PURGE_DELAY, value: "0"}
          ports: [{name: metrics, containerPort: 9090}]
          readinessProbe: {httpGet: {path: /readyz, port: metrics}, periodSeconds: 2, timeoutSeconds: 3}
          livenessProbe: {httpGet: {path: /healthz, port: metrics}, periodSeconds: 10, timeoutSeconds: 5}
          resources: {{ toJson .Values.operator.resources }}
          securityContext: {{ include "tailrace.confined" . }}
          terminationMessagePolicy: FallbackToLogsOnError
          {{- with .Values.kafka.secret }}
          volumeMounts: [{name: kafka, mountPath: /kafka, readOnly: true}]
      volumes: [{name: kafka, secret: {secretName: {{ quote . }}}}]
          {{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "tailrace.name" . }}-operator
  namespace: {{ .Release.Namespace }}
  labels: {{- include "tailrace.labels" (list . "operator") | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "tailrace.selector" (list . "operator") | nindent 6 }}
