apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: steady}
spec: {tier: Harmonized, commitInterval: 1s}
---
apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: hasty}
spec: {tier: Harmonized, commitInterval: 1ms}
---
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: lake}
spec:
  stages:
    # It only declares the dataset. The measurement fills the topic, so the archiver is all that works.
    - name: readings
      source:
        kafka: {topic: unused}
        schema: >-
          vehicleid VARCHAR, timestamp BIGINT, latitude DOUBLE, longitude DOUBLE, altitude DOUBLE,
          readings STRUCT<"FUEL_LEVEL" VARCHAR, "ENGINE_RPM" VARCHAR, "SPEED" VARCHAR>
      sink: {dataset: steady/readings}
    - name: snapshots
      source:
        file: {path: "inbox/*.csv"}
        format: csv
        schema: id BIGINT NOT NULL, name VARCHAR, city VARCHAR, balance BIGINT
        key: [id]
        snapshot: true
      sink: {dataset: steady/accounts}
    - name: trickle
      source: {kafka: {topic: trickle}, schema: n BIGINT}
      steps:
        - publish: hasty/numbers
        - sql: SELECT n % 100 AS id, n FROM input
        - aggregate: {name: last, by: [id], select: max(n) AS n}
      sink: {dataset: hasty/latest}
