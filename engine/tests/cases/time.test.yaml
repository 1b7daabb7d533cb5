apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: time}
spec:
  tables:
    - name: places
      key: [name]
      source: {kafka: {topic: places}, schema: "name TEXT, lat DOUBLE, lon DOUBLE, price INT"}
  stages:
    - name: minutes
      source: &events {kafka: {topic: t}, schema: "k TEXT, at TIMESTAMP, v DOUBLE", time: {column: at, delay: 10s}}
      steps:
        - aggregate: {name: m, window: {tumble: 1m}, select: "count(*) AS n, 1 / (count(*) - 3) AS odd"}
    - name: many
      source: *events
      steps:
        - aggregate:
            name: m
            by: [k]
            window: {hop: {size: 2m, every: 1m}}
            select: >-
              array_agg(v ORDER BY v DESC) AS list, string_agg(k, '+') AS text, stddev(v) AS deviation, corr(v, v * 2) AS corr,
              approx_distinct(k) AS kinds, bool_and(v > 1) AS large, bit_or(CAST(v AS INT)) AS bits, min(at) AS first,
              percentile_cont(0.25) WITHIN GROUP (ORDER BY v) AS quartile, approx_median(v) AS about, regr_slope(v * 3, v) AS slope,
              nth_value(v, 2 ORDER BY v) AS second, sum(CAST(v AS DECIMAL(5, 1))) AS exact, avg(DISTINCT v) AS mean
    - name: moving
      source: *events
      steps:
        - over: {name: o, by: [k], orderBy: at, select: "sum(v) OVER (RANGE INTERVAL '1 minute' PRECEDING) AS minute"}
    - name: ranked
      source: {kafka: {topic: u}, schema: "k TEXT, v INT", key: [k]}
      steps:
        - over: {name: o, orderBy: v DESC, select: rank() AS place}
        - sql: SELECT k, place FROM input WHERE place <= 2
      sink: {dataset: zone/top}
    - name: top
      source: {dataset: zone/top}
    - name: near
      source: {kafka: {topic: v}, schema: "id INT, lat DOUBLE, lon DOUBLE"}
      steps:
        - nearby: {table: places, from: [lat, lon], to: [lat, lon], within: 25km, orderBy: price, limit: 2, when: id > 0}
---
cases:
  - name: a window includes its start and excludes its end, also before the epoch
    given:
      minutes: [{at: "1969-12-31T23:59:30Z"}, {at: "1970-01-01T00:00:00Z"}, {at: "1970-01-01T00:00:59.999999Z"}, {at: "1970-01-01T00:01:00Z"}]
    expect:
      minutes:
        - {window_start: "1969-12-31T23:59:00Z", window_end: "1970-01-01T00:00:00Z", n: 1}
        - {window_start: "1970-01-01T00:00:00Z", n: 2}
        - {window_start: "1970-01-01T00:01:00Z", n: 1}

  - name: a row is late by its own partition, and one far ahead makes no other late
    given:
      minutes:
        - {at: "2024-01-01T00:05:00Z"}
        - {at: "2999-01-01T00:00:00Z"}
        - {at: "2024-01-01T00:04:50Z"}
        - {at: "2024-01-01T00:04:49Z"}
        - {at: "2024-01-01T00:03:59Z"}
        - {at: "2024-01-01T00:00:00Z", _partition: 1}
        - {k: no time}
    expect:
      minutes:
        - {window_start: "2024-01-01T00:05:00Z", n: 1}
        - {window_start: "2024-01-01T00:04:00Z", n: 2}
        - {window_start: "2024-01-01T00:00:00Z", n: 1}
    deadLetters:
      - {cause: time, reason: more than 1h ahead of the clock}
      - {cause: late, record: "00:03:59"}
      - {cause: time, reason: is NULL}

  - name: a result that cannot be evaluated is a dead letter
    given:
      minutes: [{at: 0}, {at: 1}, {at: 2}, {at: 60}]
    expect:
      minutes: [{n: 1}]
    deadLetters:
      - {reason: division by zero}

  - name: aggregates of every kind merge across batches, panes and restores
    given:
      many: [{k: a, at: 50, v: 4}, {k: a, at: 55, v: 1}, {k: a, at: 61, v: 7}]
    expect:
      many:
        - {window_end: "1970-01-01T00:01:00Z", list: [4.0, 1.0], text: a+a}
        - {window_end: "1970-01-01T00:02:00Z", list: [7.0, 4.0, 1.0], text: a+a+a, deviation: 3.0, corr: 1.0, kinds: 1, large: false,
           bits: 7, first: "1970-01-01T00:00:50Z", quartile: 2.5, about: 4.0, slope: 3.0, second: 4.0, exact: 12.0, mean: 4.0}
        - {window_end: "1970-01-01T00:03:00Z", list: [7.0], deviation: null, large: true, second: null}

  - name: a frame of time keeps the rows that it needs
    given:
      moving: [{k: a, at: 0, v: 1}, {k: a, at: 60, v: 4}, {k: a, at: 55, v: 2}, {k: a, at: 100, v: 8}, {k: a, at: 160, v: 16}, {k: a, at: 300, v: 32}]
    expect:
      moving: [{minute: 1.0}, {minute: 3.0}, {minute: 7.0}, {minute: 14.0}, {minute: 24.0}, {minute: 32.0}]

  - name: a row that drops out of a ranking is deleted from the dataset
    given:
      ranked: [{k: a, v: 1}, {k: b, v: 2}, {k: c, v: 3}, {k: d, v: 9}, {_key: d, _tombstone: true}, {k: a, v: 5}]
    expect:
      top: [{k: a, place: 1}, {k: c, place: 2}]

  - name: nearby looks across the date line and the pole
    given:
      places:
        - {name: east, lat: 0, lon: 179.9, price: 3}
        - {name: west, lat: 0, lon: -179.9, price: 2}
        - {name: dear, lat: 0, lon: 180, price: 9}
        - {name: moved, lat: 0, lon: 180, price: 1}
        - {name: moved, lat: 89.9, lon: 180, price: 1}
      near: [{id: 1, lat: 0, lon: 180}, {id: 2, lat: 89.9, lon: 0}, {id: 3, lat: 1, lon: 1}, {id: 0, lat: 0, lon: 180}, {id: 4}, {id: 5, lat: 91, lon: 0}]
    expect:
      near:
        # A tenth of a degree is 6,371,008.8 m × π / 1800.
        - {id: 1, name: west, places_lon: -179.9, distance_m: 11119.508023}
        - {id: 1, name: east}
        - {id: 2, name: moved, distance_m: 22239.016047}
        - {id: 3, name: null, distance_m: null}
        - {id: 0, name: null}
        - {id: 4, name: null}
    deadLetters:
      - {reason: "91, 0 is no latitude and longitude"}
