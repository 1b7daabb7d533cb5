apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: sql}
spec:
  tables:
    - name: articles
      key: [id]
      source: {kafka: {topic: articles}, schema: "id INT, title TEXT, shelf TEXT, floor DOUBLE"}
  stages:
    - name: arithmetic
      source: &sales {kafka: {topic: sales}, schema: "id BIGINT, n BIGINT, text TEXT, tags ARRAY<TEXT>, place STRUCT<x INT, y INT>"}
      steps:
        - expect: n <> 13
        - sql: SELECT id, 100 / n AS share, n * n AS square, CAST(text AS INT) AS number FROM input
    - name: lookups
      source: *sales
      steps:
        - sql: |
            SELECT s.id, a.title FROM input s LEFT JOIN articles a ON a.id = s.id AND s.n >= a.floor
            WHERE s.text IS NULL OR EXISTS (SELECT 1 FROM articles b WHERE b.shelf = s.text)
    - name: shelves
      source: *sales
      steps:
        - sql: SELECT s.n, a.title FROM articles a, input s WHERE lower(a.shelf) = s.text AND s.id NOT IN (7, 8)
    - name: unknown
      source: *sales
      steps:
        - sql: SELECT id FROM input s WHERE NOT EXISTS (SELECT 1 FROM articles a WHERE a.id = s.id)
    - name: nested
      source: *sales
      steps:
        - sql: |
            WITH tagged AS (SELECT id, unnest(tags) AS tag, place.x + place['y'] AS sum FROM input)
            SELECT id, tag, sum FROM tagged UNION ALL SELECT id, 'any', NULL FROM input WHERE place IS NULL
    - name: clock
      source: *sales
      steps:
        - sql: SELECT now() > TIMESTAMP '2026-01-01' AS running, current_date = CAST(now() AS DATE) AS today FROM input
    - name: flat
      source: {kafka: {topic: raw}}
      steps:
        - flatten: {}
---
cases:
  - name: a row that fails is a dead letter, and its neighbours arrive
    given:
      arithmetic:
        - {id: 1, n: 4, text: "1"}
        - {id: 2, n: 0}
        - {id: 3, n: 5, text: three}
        - {id: 4, n: 13}
        - {id: 5, n: 4000000000}
        - {id: 6}
    expect:
      arithmetic:
        - {id: 1, share: 25, square: 16, number: 1}
        - {id: 6, share: null, square: null, number: null}
    deadLetters:
      - {cause: evaluate, step: step 2 (sql), reason: division by zero, record: '{"id":2,"n":0}'}
      - {cause: evaluate, reason: three}
      - {cause: expect, step: step 1 (expect), reason: expected n <> 13}
      - {cause: evaluate, reason: verflow}

  - name: look-ups see each key's last row
    given:
      articles:
        - {id: 1, title: old, shelf: A, floor: 0}
        - {id: 2, title: pen, shelf: A, floor: 10}
        - {id: 3, title: gone, shelf: A, floor: 0}
        - {id: 1, title: ink, shelf: A, floor: 0}
        - {_key: 3, _tombstone: true}
        - {id: x}
      shelves: [{id: 1, n: 1, text: a}, {id: 7, n: 2, text: a}, {id: 2, n: 3}]
    expect:
      shelves: [{n: 1, title: ink}, {n: 1, title: pen}]
    deadLetters:
      # Each of the three stages that use the table reads it.
      - {_count: 3, step: table "articles", reason: '"x" is not INT'}

  - name: outer, mark and anti joins
    given:
      articles: [{id: 1, title: ink, shelf: A, floor: 0}, {id: 2, title: pen, floor: 10}]
      lookups: &rows [{id: 1, n: 1, text: A}, {id: 1, n: 1, text: B}, {id: 2, n: 1}, {id: 2, n: 10}, {id: 3, n: 1}, {n: 1}]
      unknown: *rows
    expect:
      lookups:
        - {id: 1, title: ink}
        - {id: 2, title: null}
        - {id: 2, title: pen}
        - {id: 3, title: null}
        - {id: null, title: null}
      unknown: [{id: 3}, {id: null}]

  - name: unnest, structs and UNION ALL
    given:
      nested: [{id: 1, tags: [a, b], place: {X: 1, y: 2}}, {id: 2, tags: []}, {id: 3, tags: [null]}]
    expect:
      nested:
        - {id: 1, tag: a, sum: 3}
        - {id: 1, tag: b, sum: 3}
        - {id: 2, tag: any}
        - {id: 3, tag: null, sum: null}
        - {id: 3, tag: any}

  - name: the clock is read for each batch
    given: {clock: [{id: 1}]}
    expect: {clock: [{running: true, today: true}]}

  - name: flatten loses no value
    given:
      flat: [{Country/Region: X, Long_: 1, lastUpdate: 2, rain: {1h: 3}, Rain 1h: 4, list: [{A: 1}], none: {}, "%": 5}]
    expect:
      flat: [{country_region: X, long: 1, last_update: 2, rain_1h: 4, rain_1h_2: 3, list: [{A: 1}], none: {}, unnamed: 5}]
