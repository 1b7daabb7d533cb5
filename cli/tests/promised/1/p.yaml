apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: z}
spec: {tier: Harmonized, commitInterval: 100ms, history: 36500d}
---
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: test}
spec:
  partitions: 2
  stages:
    - name: files
      source: {file: {path: "*.csv"}, format: csv, schema: "id BIGINT, name VARCHAR", key: [id]}
      sink: {dataset: z/names}

    - name: once
      source:
        kafka: {topic: stored-in}
        format: csv
        schema: k VARCHAR, t BIGINT, v BIGINT
        time: {column: t, unit: s, delay: 10s}
      steps: [dedupe: {name: seen, by: [k, t]}]

    - name: windows
      source: {stage: once}
      steps:
        - aggregate:
            name: all
            by: [k]
            window: {tumble: 100s}
            select: count(*) AS n, sum(v) AS total, avg(v) AS mean, median(v) AS middle, max(v) AS most
        - sql: SELECT k, n, total, mean, middle, most FROM input
      sink: {kafka: {topic: stored-windows}}

    - name: sessions
      source: {stage: once}
      steps:
        - aggregate: {name: all, by: [k], window: {session: 50s}, select: count(*) AS n}
        - sql: SELECT k, n FROM input
      sink: {kafka: {topic: stored-sessions}}

    - name: trend
      source: {stage: once}
      steps:
        - over: {name: last, by: [k], orderBy: t, select: lag(v) AS before}
        - sql: SELECT v, before FROM input
      sink: {kafka: {topic: stored-trend}}

    - name: pairs
      source: {stage: once}
      steps:
        - join: {name: near, with: other, "on": [k], within: 2s}
        - sql: SELECT v, w FROM input WHERE v < w
      sink: {kafka: {topic: stored-pairs}}

    - name: other
      source: {stage: once}
      steps: [sql: "SELECT k, v AS w FROM input"]

    - name: running
      source: {stage: once}
      steps:
        - aggregate: {name: each, by: [k], select: sum(v) AS total}
        - aggregate: {name: all, select: "sum(total) AS total, median(total) AS middle"}
      sink: {kafka: {topic: stored-running}}
