apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: keys}
spec:
  stages:
    - name: first
      source: &numbers {kafka: {topic: a}, schema: "x DOUBLE, at TIMESTAMP", time: {column: at}}
      steps:
        - sql: SELECT round(x) AS r, at FROM input
        - dedupe: {name: once, by: [r]}
    - name: visits
      source: *numbers
      steps:
        - sql: SELECT round(x) AS r, at FROM input
        - aggregate: {name: visit, by: [r], window: {session: 1m}, select: count(*) AS n}
    - name: trend
      source: {kafka: {topic: b}, schema: "t BIGINT, v INT", time: {column: t}}
      steps:
        - over: {name: last, orderBy: t, select: lag(v) AS before}
---
cases:
  - name: zero is one key, whatever its sign
    given:
      first: [{x: 0.2, at: 1}, {x: -0.2, at: 2}]
      visits: [{x: -0.2, at: 1}, {x: 0.2, at: 2}]
    expect:
      first: [{at: "1970-01-01T00:00:01Z"}]
      visits: [{n: 2}]

  - name: times in several units are in the order of time
    given:
      trend: [{t: 1700000010, v: 1}, {t: 1700000020000, v: 2}, {t: 1700000030, v: 3}, {t: 1700000040, v: 4}]
    expect:
      trend: [{v: 1, before: null}, {v: 2, before: 1}, {v: 3, before: 2}, {v: 4, before: 3}]
