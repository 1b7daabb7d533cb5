apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: calendar}
spec:
  stages:
    - name: sales
      source: {kafka: {topic: t}, schema: "at TIMESTAMP, k TEXT", time: {column: at}}
    - name: days
      source: {stage: sales}
      steps: [aggregate: {name: a, window: {tumble: 1d, timeZone: Europe/Berlin}, select: count(*) AS n}]
    - name: weeks
      source: {stage: sales}
      steps: [aggregate: {name: a, window: {tumble: 1w, timeZone: Europe/Berlin}, select: count(*) AS n}]
    - name: months
      source: {stage: sales}
      steps: [aggregate: {name: a, window: {tumble: 1mo, timeZone: Europe/Berlin}, select: count(*) AS n}]
    - name: years
      source: {stage: sales}
      steps: [aggregate: {name: a, window: {tumble: 1y}, select: count(*) AS n}]
    - name: once
      source: {kafka: {topic: t}, schema: "at TIMESTAMP, k TEXT", time: {column: at, delay: 1d}}
      steps: [dedupe: {name: d, by: [k], within: 10s}]
    - name: seconds
      source: {kafka: {topic: t}, schema: "at TIMESTAMP", time: {column: at}}
      steps: [aggregate: {name: a, window: {tumble: 1s}, select: count(*) AS n}]
---
cases:
  - name: local days, weeks and months follow the clock's changes
    given:
      sales: [{at: "2024-03-30T22:59:59Z"}, {at: "2024-03-30T23:00:00Z"}, {at: "2024-03-31T21:59:59Z"}, {at: "2024-03-31T22:00:00Z"}]
    expect:
      days:
        - {window_start: "2024-03-29T23:00:00Z", window_end: "2024-03-30T23:00:00Z", n: 1}
        - {window_start: "2024-03-30T23:00:00Z", window_end: "2024-03-31T22:00:00Z", n: 2}
        - {window_start: "2024-03-31T22:00:00Z", window_end: "2024-04-01T22:00:00Z", n: 1}
      weeks:
        - {window_start: "2024-03-24T23:00:00Z", window_end: "2024-03-31T22:00:00Z", n: 3}
        - {window_start: "2024-03-31T22:00:00Z", n: 1}
      months:
        - {window_start: "2024-02-29T23:00:00Z", window_end: "2024-03-31T22:00:00Z", n: 3}
        - {window_end: "2024-04-30T22:00:00Z", n: 1}
      years: [{window_start: "2024-01-01T00:00:00Z", window_end: "2025-01-01T00:00:00Z", n: 4}]

  - name: a row is late only for the steps whose window has closed
    given:
      sales: [{at: "2024-05-08T12:00:00Z"}, {at: "2024-05-08T12:00:01Z"}, {at: "2024-05-07T12:00:00Z"}]
    expect:
      sales: [{_count: 3}]
      days: [{n: 2}]
      weeks: [{n: 3}]
    deadLetters:
      - {cause: late, stage: days}

  - name: a row hours before another is no repeat of it
    given:
      once: [{k: a, at: "2024-01-01T12:00:00Z"}, {k: a, at: "2024-01-01T08:00:00Z"}, {k: a, at: "2024-01-01T11:59:55Z"}]
    expect:
      once: [{at: "2024-01-01T12:00:00Z"}, {at: "2024-01-01T08:00:00Z"}]

  - name: one row far ahead makes no other late
    given:
      seconds: [{at: "2024-01-01T12:00:00Z"}, {at: "2024-01-01T12:00:01Z"}, {at: "2024-01-01T12:55:00Z"}, {at: "2024-01-01T12:00:02Z"}]
    expect:
      seconds: [{n: 1, _count: 4}]
