# For `promtool test rules`.
rule_files: [alerts.yaml]
tests:
  - name: a handover is no alert, but two standbys or no operator are
    interval: 1m
    input_series:
      - series: 'tailrace_operator_leader{pod="a"}'
        values: 1x5 0x14 stale
      - series: 'tailrace_operator_leader{pod="b"}'
        values: 0x6 1x5 0x7 stale
    alert_rule_test:
      - {eval_time: 7m, alertname: TailraceNoLeader}
      - eval_time: 16m
        alertname: TailraceNoLeader
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "No operator leads, so nothing is scaled, woken or healed."
              runbook_url: docs/runbook.md#tailracenoleader
      - eval_time: 30m
        alertname: TailraceNoLeader
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "No operator leads, so nothing is scaled, woken or healed."
              runbook_url: docs/runbook.md#tailracenoleader
  - name: errors that pass, and errors that stay
    interval: 1m
    input_series:
      - series: 'tailrace_operator_reconciles_total{kind="Zone", result="error"}'
        values: 0 1 2x30
      - series: 'tailrace_operator_reconciles_total{kind="Pipeline", result="error"}'
        values: 0+20x30
    alert_rule_test:
      - eval_time: 20m
        alertname: TailraceReconcileErrors
        exp_alerts:
          - exp_labels: {severity: warning, kind: Pipeline}
            exp_annotations:
              summary: "The operator keeps failing to reconcile a Pipeline."
              runbook_url: docs/runbook.md#tailracereconcileerrors
  - name: a change of the reason does not start the wait anew, and a suspended pipeline is fine
    interval: 1m
    input_series:
      - series: 'tailrace_ready{namespace="shop", pipeline="sales", reason="Progressing"}'
        values: 0x5 stale
      - series: 'tailrace_ready{namespace="shop", pipeline="sales", reason="Failing"}'
        values: _x6 0x10
      - series: 'tailrace_ready{namespace="shop", pipeline="old", reason="Suspended"}'
        values: 0x20
    alert_rule_test:
      - {eval_time: 9m, alertname: TailraceNotReady}
      - eval_time: 11m
        alertname: TailraceNotReady
        exp_alerts:
          - exp_labels: {severity: critical, namespace: shop, pipeline: sales}
            exp_annotations:
              summary: "shop/sales is not ready."
              runbook_url: docs/runbook.md#tailracenotready
  - name: the third crash counts, but no drained node, and not what a new leader takes from status
    interval: 1m
    input_series:
      - series: 'tailrace_operator_restarts_total{namespace="shop", pipeline="sales", stage="totals", cause="Crashed", pod="a"}'
        values: 0x15 1 2 2 3 3 stale
      - series: 'tailrace_operator_restarts_total{namespace="shop", pipeline="sales", stage="totals", cause="Evicted", pod="a"}'
        values: 0+1x20 stale
      - series: 'tailrace_operator_restarts_total{namespace="shop", pipeline="sales", stage="totals", cause="Crashed", pod="b"}'
        values: _x40 3x10
    alert_rule_test:
      - {eval_time: 18m, alertname: TailraceStageRestarting}
      - eval_time: 19m
        alertname: TailraceStageRestarting
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, pipeline: sales, stage: totals}
            exp_annotations:
              summary: "shop/sales/totals fails again and again."
              runbook_url: docs/runbook.md#tailracestagerestarting
      - {eval_time: 45m, alertname: TailraceStageRestarting}
  - name: an archiver can be behind too, and a suspended pipeline cannot
    interval: 1m
    input_series:
      - series: 'tailrace_lag_seconds{namespace="shop", zone="raw", stage="archiver"}'
        values: 0+60x20
      - series: 'tailrace_lag_seconds{namespace="shop", pipeline="sales", stage="totals"}'
        values: 0+60x20
      - series: 'tailrace_ready{namespace="shop", pipeline="sales", reason="Suspended"}'
        values: 0x20
    alert_rule_test:
      - {eval_time: 10m, alertname: TailraceStageBehind}
      - eval_time: 12m
        alertname: TailraceStageBehind
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, zone: raw, stage: archiver}
            exp_annotations:
              summary: "A record has waited for shop/raw/archiver for more than five minutes."
              runbook_url: docs/runbook.md#tailracestagebehind
  - name: one missing topic is no outage
    interval: 1m
    input_series:
      - series: 'tailrace_replicas_wanted{namespace="shop", pipeline="sales", stage="totals"}'
        values: 0x30
      - series: 'tailrace_replicas_wanted{namespace="shop", pipeline="new", stage="a"}'
        values: 1x30
      - series: 'tailrace_lag_seconds{namespace="shop", pipeline="sales", stage="totals"}'
        values: 0x10 stale
    alert_rule_test:
      - {eval_time: 10m, alertname: TailraceLagUnknown}
      - eval_time: 17m
        alertname: TailraceLagUnknown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Kafka tells the operator of no stage's lag."
              runbook_url: docs/runbook.md#tailracelagunknown
  - name: a few dead letters are normal
    interval: 1m
    input_series:
      - series: 'tailrace_records_in_total{namespace="shop", pipeline="sales", stage="totals"}'
        values: 0+1000x40
      - series: 'tailrace_dead_letters_total{namespace="shop", pipeline="sales", stage="totals", cause="parse"}'
        values: 0+5x20 200+100x20
    alert_rule_test:
      - {eval_time: 20m, alertname: TailraceDeadLetters}
      - eval_time: 30m
        alertname: TailraceDeadLetters
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, pipeline: sales, stage: totals}
            exp_annotations:
              summary: "More than 1 % of the records of shop/sales/totals become dead letters."
              runbook_url: docs/runbook.md#tailracedeadletters
  - name: a failed run shows for half an hour
    interval: 1m
    input_series:
      - series: 'tailrace_operator_runs_total{namespace="shop", pipeline="sales", stage="totals", state="Succeeded"}'
        values: 0+1x60
      - series: 'tailrace_operator_runs_total{namespace="shop", pipeline="sales", stage="totals", state="Failed"}'
        values: 0x10 1x50
    alert_rule_test:
      - {eval_time: 10m, alertname: TailraceRunFailed}
      - eval_time: 12m
        alertname: TailraceRunFailed
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, pipeline: sales, stage: totals}
            exp_annotations:
              summary: "A run of shop/sales/totals has failed or is incomplete."
              runbook_url: docs/runbook.md#tailracerunfailed
      - {eval_time: 45m, alertname: TailraceRunFailed}
  - name: a short peak of memory is no alert
    interval: 1m
    input_series:
      - series: 'tailrace_memory_usage_ratio{namespace="shop", pipeline="sales", stage="totals"}'
        values: 0.8x5 0.5x5 0.8x15
    alert_rule_test:
      - {eval_time: 15m, alertname: TailraceMemoryHigh}
      - eval_time: 23m
        alertname: TailraceMemoryHigh
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, pipeline: sales, stage: totals}
            exp_annotations:
              summary: "A pod of shop/sales/totals is near its memory limit."
              runbook_url: docs/runbook.md#tailracememoryhigh
