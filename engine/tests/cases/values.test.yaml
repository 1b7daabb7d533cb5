apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: values}
spec:
  stages:
    - name: prices
      source: {kafka: {topic: t}, schema: "p DECIMAL(10, 2)"}
      steps:
        - sql: SELECT p, round(p * 1.1, 2) AS gross FROM input WHERE p IN (8.53, 0.35) OR p > 99999999.98
        - aggregate: {name: a, by: [p, gross], select: "sum(p * 0.1) = p * 0.1 AS exact"}
    - name: far
      source: {kafka: {topic: t}, schema: "t TIMESTAMP"}
      steps:
        - sql: SELECT date_trunc('year', t) AS year, t + INTERVAL '1 day' AS next, t > now() AS open FROM input
    - name: floats
      source: {kafka: {topic: t}, schema: "f DOUBLE, r REAL"}
      sink: {dataset: z/floats}
    - name: read
      source: {dataset: z/floats}
      steps: [sql: "SELECT isnan(f) AS nan, f > 1e308 AS high, r < -1e38 AS low FROM input"]
    - name: names
      source: {kafka: {topic: t}, schema: '"+1" INT, user_id INT', aliases: {user_id: [uid]}}
    - name: flat
      source: {kafka: {topic: t}}
      steps: [flatten: {}]
    - name: distinct
      source: {kafka: {topic: t}, schema: "n INT"}
      steps:
        - sql: SELECT repeat('x', 200) || unnest(range(n)) AS word FROM input
        - aggregate: {name: d, select: count(DISTINCT word) AS kinds}
    - name: moving
      source: {kafka: {topic: t}, schema: "id INT, n BIGINT"}
      steps: [over: {name: o, orderBy: id, select: sum(DISTINCT n) AS total}]
---
cases:
  - name: a literal is exact beside a decimal
    given:
      prices: [{p: 8.53}, {p: 0.35}, {p: 8.54}, {p: 99999999.99}]
    expect:
      prices:
        - {p: 8.53, gross: 9.38, exact: true}
        - {p: 0.35, gross: 0.39, exact: true}
        - {p: 99999999.99, gross: 109999999.99, exact: true}

  - name: the years 1 to 9999 work, and a row beyond them is a dead letter
    given:
      far: [{t: "0001-06-01"}, {t: "9999-12-30"}, {t: "9999-12-31"}, {t: "9999-12-31T23:00:00-05:00"}]
    expect:
      far:
        - {year: "0001-01-01T00:00:00Z", next: "0001-06-02T00:00:00Z", open: false}
        - {year: "9999-01-01T00:00:00Z", next: "9999-12-31T00:00:00Z", open: true}
    deadLetters:
      - {cause: evaluate, reason: out of range}
      - {cause: parse, reason: is not TIMESTAMP}

  - name: NaN and the infinities pass through a dataset, and no number becomes one
    given:
      floats: [{f: NaN, r: 1}, {f: Infinity, r: -Infinity}, {r: 1e39}]
    expect:
      read: [{nan: true, low: false}, {nan: false, high: true, low: true}]
    deadLetters:
      - {cause: parse, reason: is not REAL}

  - name: a column takes no other field's value, and a message must fill one
    given:
      names: [{"-1": 4, userId: 1}, {userId: 2, user_id: null}, {user_id: null, uid: 3}, {other: 5}, {}]
    expect:
      names: [{"+1": null, user_id: 1}, {user_id: null}, {user_id: 3}]
    deadLetters:
      - {reason: none of its fields fits, _count: 2}

  - name: fields that collide are named alike in any order
    given:
      flat: [{a: {b: 1}, a_b: 2}, {a_b: 2, a: {b: 1}}]
    expect:
      flat: [{a_b: 2, a_b_2: 1, _count: 2}]

  - name: a partial result may be larger than a message
    given:
      distinct: [{n: 50000}]
    expect:
      distinct: [{kinds: 50000}]

  - name: a moving sum of distinct values does not wrap around
    given:
      moving: [{id: 1, n: 9223372036854775807}, {id: 2, n: 9223372036854775807}, {id: 3, n: 1}]
    expect:
      moving: [{id: 1, total: 9223372036854775807}, {id: 2, total: 9223372036854775807}]
    deadLetters:
      - {cause: evaluate}
