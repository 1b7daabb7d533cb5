apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: types}
spec:
  stages:
    - name: read
      source:
        kafka: {topic: t}
        schema: >-
          id INT, flag BOOLEAN, tiny TINYINT, money DECIMAL(6, 2), ratio DOUBLE, day DATE, clock TIME, at TIMESTAMP,
          bytes BYTEA, text VARCHAR(20), grid INT[][], labels MAP<VARCHAR, INT>, "Odd name" STRUCT<a ARRAY<STRUCT<b INT>>>
        aliases: {text: [label, caption]}
      sink: {dataset: zone/all}
    # Through JSON, and through a state that holds every type.
    - name: back
      source: {dataset: zone/all, key: [id, day]}
    - name: origin
      source: {kafka: {topic: u}, format: csv, schema: "_key TEXT, a INT, _partition INT, _offset BIGINT, b TEXT"}
---
cases:
  - name: every type survives a dataset and a keyed state
    given:
      read:
        - &full {id: 1, flag: true, tiny: -128, money: 12.5, ratio: 0.1, day: 2024-02-29, clock: "12:30:01", bytes: ff00,
                 at: "2024-02-29T12:00:00.000001Z", text: "ä\n\"", grid: [[1], [], null], labels: {a: 1, b: null}, Odd name: {a: [{b: 1}]}}
        - {id: 2}
    expect:
      back:
        - *full
        - {id: 2, flag: null, day: null, grid: null, labels: null, Odd name: null}

  - name: text is read as each type, and each value as text
    given:
      read:
        - {id: " 1 ", flag: "Yes", money: "0.5", ratio: 1e3, day: "20240229", at: "2024-02-29 13:00:00+01:00", text: {a: 1}, grid: "[[2]]"}
        - {id: 2.0, flag: 0, at: 1709208000, text: 7, ratio: ""}
        - {id: 3, at: 1709208000500, caption: second, label: first}
        - {_id: {oid: 9}, id: 4, at: "1709208000.25"}
    expect:
      read:
        - {id: 1, flag: true, money: 0.5, ratio: 1000.0, day: 2024-02-29, at: "2024-02-29T12:00:00Z", text: '{"a":1}', grid: [[2]]}
        - {id: 2, flag: false, at: "2024-02-29T12:00:00Z", text: "7", ratio: null}
        - {id: 3, at: "2024-02-29T12:00:00.500Z", text: first}
        - {id: 4, at: "2024-02-29T12:00:00.250Z"}

  - name: decimals are rounded, and ISO 8601 may leave out seconds or punctuation
    given:
      read:
        - {money: 19.989999999999998, at: "2024-01-31T10:00Z"}
        - {money: -0.005, at: "2024-01-31T11:00+01:00"}
        - {money: 0.004999, at: "2024-01-31 10:00"}
        - {money: "1.2345e2", at: "20240131T100000Z"}
        - {money: 9999.995}
        - {clock: "23:59:60"}
        - {at: "01-02-03 10:00"}
    expect:
      read:
        - {money: 19.99, at: &ten "2024-01-31T10:00:00Z"}
        - {money: -0.01, at: *ten}
        - {money: 0.0, at: *ten}
        - {money: 123.45, at: *ten}
    deadLetters: [{reason: is not DECIMAL}, {reason: '"23:59:60" is not TIME'}, {reason: set dateOrder}]

  - name: what does not fit is never a null
    given:
      read:
        - {id: 1.5}
        - {tiny: 128}
        - {money: 12345.6}
        - {ratio: "1,234"}
        - {flag: maybe}
        - {day: 03/04/2020}
        - {day: 01-02-03}
        - {at: 2024-02-30 00:00:00}
        - {grid: [[1], [2, x]], text: lost}
        - {Odd name: {a: [{b: []}]}}
        - {Label: a, LABEL: b}
        - {_key: 1, _tombstone: true}
        - {id: 1, grid: [[3]]}
    expect:
      read: [{id: 1, grid: [[3]], text: null}]
    deadLetters:
      - {reason: '"1.5" is not INT'}
      - {reason: '"128" is not TINYINT'}
      - {reason: "is not DECIMAL(6, 2)"}
      - {reason: '"1,234" may have a decimal mark'}
      - {reason: is not BOOLEAN}
      - {_count: 2, reason: set dateOrder}
      - {reason: is not TIMESTAMP}
      - {reason: 'column "grid": "x" is not INT'}
      - {reason: 'column "Odd name.a.b"'}
      - {reason: two fields have its name}
      - {reason: the message has no value}

  - name: origin columns take no cell
    given:
      origin: ["1,x", "2,y\n3,z\n", "4,v\nbroken"]
    expect:
      origin:
        - {_key: null, a: 1, _partition: 0, _offset: 0, b: x}
        - {a: 2, _offset: 1}
        - {a: 3, _offset: 1}
    deadLetters:
      - {record: "4,v\nbroken"}
