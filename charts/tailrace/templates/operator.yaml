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
            - {{ printf "--kafka=%s" (.Values.kafka.bootstrapServers | default (include "tailrace.trialKafka" .)) | quote }}
            - {{ printf "--image=%s" (include "tailrace.image" .) | quote }}
            - --image-pull-policy={{ .Values.image.pullPolicy }}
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
