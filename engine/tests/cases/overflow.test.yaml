apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: overflow}
spec:
  stages:
    - name: whole
      source: {kafka: {topic: a}, schema: "k TEXT, n BIGINT, at TIMESTAMP", time: {column: at}}
      steps:
        - aggregate: {name: total, by: [k], window: {tumble: 1d}, select: "sum(n) AS total, sum(n + 0) / 2 AS half"}
    - name: moving
      source: {kafka: {topic: b}, schema: "n BIGINT, at TIMESTAMP", time: {column: at}}
      steps:
        - over: {name: pair, by: [], orderBy: at, select: "sum(n) OVER (ROWS 1 PRECEDING) AS pair"}
    - name: long
      source: {kafka: {topic: c}, schema: "k TEXT, d DECIMAL(38, 0), at TIMESTAMP", time: {column: at}}
      steps:
        - aggregate: {name: mean, by: [k], window: {tumble: 1d}, select: "avg(d) AS mean"}
    - name: keyed
      source: {kafka: {topic: d}, schema: "id INT, n BIGINT, short DECIMAL(6, 2), long DECIMAL(38, 2)", key: [id]}
      steps:
        - aggregate:
            name: all
            by: []
            select: sum(n) AS n, sum(short) AS a, avg(short) AS b, sum(long) AS c, avg(long) AS d
    - name: shifted
      source: {kafka: {topic: e}, schema: "n BIGINT"}
      steps:
        - aggregate: {name: both, by: [], select: "sum(n + 1) AS a, sum(n + 2) AS b, sum(1) AS c, sum(DISTINCT n) AS d"}
    - name: bits
      source: {kafka: {topic: f}, schema: "n INT"}
      steps:
        - aggregate: {name: odd, by: [], select: "bit_xor(DISTINCT n) AS x"}
    - name: ranges
      source: {kafka: {topic: g}, schema: "day INT, listed INT, d DECIMAL(38, 0), n INT"}
      steps:
        - sql: SELECT day::DATE AS day, [listed::DATE] AS days, d + d AS twice, -n AS minus FROM input
    - name: wide
      source: {kafka: {topic: h}, schema: n INT}
      steps: [sql: "SELECT repeat('x', n) AS text FROM input"]
    - {name: one, source: {stage: wide}, steps: [sql: SELECT length(text) AS n FROM input]}
    - {name: other, source: {stage: wide}, steps: [sql: SELECT length(text) AS n FROM input]}
---
cases:
  - name: a sum past 64 bits fails alone, and one that comes back is right
    given:
      whole:
        - {k: over, n: 9223372036854775807, at: 2024-01-01}
        - {k: over, n: 1, at: 2024-01-01}
        - {k: back, n: 9223372036854775807, at: 2024-01-01}
        - {k: back, n: 9, at: 2024-01-01}
        - {k: back, n: -9223372036854775807, at: 2024-01-01}
    expect:
      whole: [{k: back, total: 9, half: 4}]
    deadLetters:
      - {cause: evaluate, reason: "9223372036854775808"}

  - name: so does a moving sum
    given:
      moving:
        - {n: 9223372036854775807, at: 2024-01-01}
        - {n: 1, at: 2024-01-02}
        - {n: 2, at: 2024-01-03}
    expect:
      moving: [{pair: 9223372036854775807}, {pair: 3}]
    deadLetters:
      - {cause: evaluate, reason: "9223372036854775808"}

  - name: a mean with no room for its fraction fails alone
    given:
      long:
        - {k: over, d: "90000000000000000000000000000000000000", at: 2024-01-01}
        - {k: fits, d: 1, at: 2024-01-01}
        - {k: fits, d: 2, at: 2024-01-01}
    expect:
      long: [{k: fits, mean: 1.5}]
    deadLetters:
      - {cause: evaluate}

  - name: decimals are taken back exactly
    given:
      keyed:
        - {id: 1, n: 50, short: 99.99, long: 99.99}
        - {id: 2, n: 2, short: 0.25, long: 0.25}
        - {id: 3}
        - {id: 1, n: -7, short: -1.5, long: -1.5}
    expect:
      keyed: [{n: -5, a: -1.25, b: -0.625, c: -1.25, d: -0.625}]

  - name: sums of expressions, constants and distinct values
    given:
      shifted: [{n: 10}, {n: 10}, {n: 5}]
    expect:
      shifted: [{a: 28, b: 31, c: 3, d: 15}]

  - name: each distinct value flips its bits once
    given:
      bits: [{n: 1}, {n: 1}, {n: 6}]
    expect:
      bits: [{x: 7}]

  - name: a computed value that is out of range is never written
    given:
      ranges:
        - {day: 1700000000}
        - {listed: 1700000000}
        - {d: "60000000000000000000000000000000000000"}
        - {n: -2147483648}
        - {day: 1, listed: 2, d: 3, n: 4}
    expect:
      ranges: [{day: 1970-01-02, days: [1970-01-03], twice: 6, minus: -4}]
    deadLetters:
      - {reason: 'column "day": the value is out of range for DATE'}
      - {reason: 'column "days"'}
      - {reason: 'column "twice"'}
      - {reason: "2147483648"}

  - name: a row that is larger than any message reaches the stages behind it
    given:
      wide: [{n: 9000000}, {n: 2}]
    expect:
      one: [{n: 9000000}, {n: 2}]
      other: [{n: 9000000}, {n: 2}]
