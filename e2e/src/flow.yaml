apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: in}
spec: {tier: Harmonized}
---
apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: out}
spec: {tier: Distilled}
---
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: flow}
spec:
  partitions: PARTITIONS
  stages:
    - name: driver
      source: {upload: {}, format: csv, header: false, schema: n BIGINT}
      sink: {dataset: in/numbers}
    - name: worker
      source: {dataset: in/numbers}
      steps:
        - publish: out/numbers
        - STEP
        - sql: SELECT n % KEYS AS key, n FROM input
        - aggregate: {name: totals, by: [key], select: "count(*) AS count, sum(n) AS sum"}
      sink: {dataset: out/totals}
      scaling: SCALING
