# Prometheus can load this file as it is. The chart puts monitoring.runbookUrl before each link's anchor.
groups:
  - name: tailrace
    rules:
      - alert: TailraceNoLeader
        expr: >-
          (sum(tailrace_operator_leader) or vector(0)) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No operator leads, so nothing is scaled, woken or healed."
          runbook_url: docs/runbook.md#tailracenoleader
      - alert: TailraceReconcileErrors
        expr: >-
          sum by (kind) (rate(tailrace_operator_reconciles_total{result="error"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The operator keeps failing to reconcile a {{ $labels.kind }}."
          runbook_url: docs/runbook.md#tailracereconcileerrors
      - alert: TailraceNotReady
        expr: >-
          max by (namespace, pipeline, zone) (tailrace_ready{reason!="Suspended"}) == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pipeline }}{{ $labels.zone }} is not ready."
          runbook_url: docs/runbook.md#tailracenotready
      - alert: TailraceStageRestarting
        expr: >-
          sum by (namespace, pipeline, zone, stage) (increase(tailrace_operator_restarts_total{cause!~"Deleted|Evicted"}[15m])) > 2.5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pipeline }}{{ $labels.zone }}/{{ $labels.stage }} fails again and again."
          runbook_url: docs/runbook.md#tailracestagerestarting
      - alert: TailraceStageBehind
        expr: >-
          max by (namespace, pipeline, zone, stage) (tailrace_lag_seconds) > 300
          unless on (namespace, pipeline) tailrace_ready{reason="Suspended"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A record has waited for {{ $labels.namespace }}/{{ $labels.pipeline }}{{ $labels.zone }}/{{ $labels.stage }} for more than five minutes."
          runbook_url: docs/runbook.md#tailracestagebehind
      - alert: TailraceLagUnknown
        expr: >-
          count(tailrace_replicas_wanted unless tailrace_lag_seconds) == count(tailrace_replicas_wanted)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Kafka tells the operator of no stage's lag."
          runbook_url: docs/runbook.md#tailracelagunknown
      - alert: TailraceDeadLetters
        expr: >-
          sum by (namespace, pipeline, stage) (rate(tailrace_dead_letters_total[10m]))
          > 0.01 * sum by (namespace, pipeline, stage) (rate(tailrace_records_in_total[10m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "More than 1 % of the records of {{ $labels.namespace }}/{{ $labels.pipeline }}/{{ $labels.stage }} become dead letters."
          runbook_url: docs/runbook.md#tailracedeadletters
      - alert: TailraceRunFailed
        expr: >-
          sum by (namespace, pipeline, stage) (increase(tailrace_operator_runs_total{state!="Succeeded"}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A run of {{ $labels.namespace }}/{{ $labels.pipeline }}/{{ $labels.stage }} has failed or is incomplete."
          runbook_url: docs/runbook.md#tailracerunfailed
      - alert: TailraceMemoryHigh
        expr: >-
          max by (namespace, pipeline, zone, stage) (tailrace_memory_usage_ratio) > 0.75
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A pod of {{ $labels.namespace }}/{{ $labels.pipeline }}{{ $labels.zone }}/{{ $labels.stage }} is near its memory limit."
          runbook_url: docs/runbook.md#tailracememoryhigh
