{{- if not .Values.kafka.bootstrapServers }}
{{- $name := printf "%s-kafka" (include "tailrace.name" .) }}
{{- $labels := include "tailrace.labels" (list . "trial-kafka") }}
{{- $selector := include "tailrace.selector" (list . "trial-kafka") }}
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace }}
  labels: {{- $labels | nindent 4 }}
spec:
  selector: {{- $selector | nindent 4 }}
  ports: [{name: kafka, port: 9092}]
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace }}
  labels: {{- $labels | nindent 4 }}
data:
  server.properties: |
    process.roles=broker,controller
    node.id=1
    controller.listener.names=CONTROLLER
    controller.quorum.voters=1@127.0.0.1:9093
    listeners=PLAINTEXT://:9092,CONTROLLER://127.0.0.1:9093
    advertised.listeners=PLAINTEXT://{{ include "tailrace.trialKafka" . }}
    log.dirs=/data/log
    auto.create.topics.enable=false
    group.initial.rebalance.delay.ms=0
    offsets.topic.replication.factor=1
    offsets.topic.num.partitions=4
    transaction.state.log.replication.factor=1
    transaction.state.log.min.isr=1
    transaction.state.log.num.partitions=4
    share.coordinator.state.topic.replication.factor=1
    share.coordinator.state.topic.min.isr=1
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace }}
  labels: {{- $labels | nindent 4 }}
  annotations:
    kubernetes.io/description: One Kafka node for trials. It has no replication, encryption or authentication.
spec:
  serviceName: {{ $name }}
  selector:
    matchLabels: {{- $selector | nindent 6 }}
  template:
    metadata:
      labels: {{- $selector | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: kafka
          image: {{ .Values.kafka.trial.image | quote }}
          # It needs only the image's jars, so that the root file system can be read-only.
          command: [sh, -ec]
          args:
            - |
              java kafka.tools.StorageTool format --ignore-formatted -t tailrace-trial-kafka-0 -c /config/server.properties
              exec java -Xmx{{ .Values.kafka.trial.heap }} -Dlog4j2.level=WARN kafka.Kafka /config/server.properties
          env: [{name: CLASSPATH, value: /opt/kafka/libs/*}]
          ports: [{name: kafka, containerPort: 9092}]
          readinessProbe: {tcpSocket: {port: kafka}, periodSeconds: 1}
          resources: {{ toJson .Values.kafka.trial.resources }}
          securityContext: {{ include "tailrace.confined" . }}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /config}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: {{ $name }}}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.kafka.trial.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources: {requests: {storage: {{ quote .Values.kafka.trial.storage }}}}
{{- end }}
