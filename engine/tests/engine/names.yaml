# Has every kind of value that goes into a name or a fingerprint, and every setting that a plan stores.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: p}
spec:
  schemaRegistry: {url: "http://registry.invalid", headers: {a: b}}
  tables:
    - {name: places, key: [id], source: {file: {path: places.csv}, format: csv, schema: "id INT, x DOUBLE, y DOUBLE"}}
  stages:
    - name: events
      source: &events
        kafka: {topic: events}
        schema: "id INT, k TEXT, at TIMESTAMP, \"naïve ที่ e\u0301 \u200b\u00a0\\ '\t 😀\" TEXT"
        time: {column: at, delay: 5s, unit: ms, idleAfter: 2m, maxAhead: 2h}
      steps: [publish: z/events]
      sink: {file: {path: out.csv, format: csv}}
    - {name: others, source: *events, sink: {kafka: {topic: others}}}
    - name: windows
      source: {stage: events}
      steps:
        - dedupe: {name: once, by: [id, k], within: 1h, when: id > 0}
        - over: {name: first, by: [k], orderBy: at, select: lag(id) AS before, idleFor: 1h}
        - aggregate: {name: tumble, by: [k], window: {tumble: 60s}, select: "count(*) FILTER (WHERE k <> 'é\u0301\"') AS n"}
        - aggregate: {name: same, window: same, select: sum(n) AS n}
      sink: {file: {path: out.jsonl}}
    - name: hops
      source: {dataset: z/events}
      steps: [aggregate: {name: hop, by: [k], window: {hop: {size: 1h, every: 10m}}, select: max(id) AS top}]
      sink: {dataset: z/hops}
    - name: sessions
      source: {stage: events}
      steps: [aggregate: {name: session, by: [k], window: {session: 5m}, select: count(*) AS n}]
      sink: {webhook: {url: "http://hook.invalid", headers: {a: b}}}
    - name: counts
      source: {stage: events}
      steps: [aggregate: {name: count, by: [k], window: {count: 3}, select: count(*) AS n}]
      sink: {log: {}}
    - name: days
      source: {stage: events}
      steps:
        - aggregate: {name: day, by: [k], window: {tumble: 1d, timeZone: Europe/Berlin}, select: count(*) AS n}
        - aggregate: {name: week, by: [n], window: {tumble: 1w, timeZone: Europe/Berlin}, select: count(*) AS m}
      sink: {log: {}}
    - name: months
      source: {stage: events}
      steps: [aggregate: {name: month, by: [k], window: {tumble: 1mo}, emit: updates, select: count(*) AS n}]
      sink: {postgres: {url: "postgres://db.invalid/shop", table: months}}
    - name: joined
      source: {stage: events}
      steps:
        - join: {name: near, with: others, "on": [id], within: 1m, type: left}
      sink: {mysql: {url: "mysql://db.invalid/shop", table: joined, key: [id, k]}}
    - name: paired
      source: {stage: events}
      steps: [join: {name: minute, with: others, "on": [id, k], window: {tumble: 1m}}]
      sink: {log: {}}
    - name: keyed
      source: {kafka: {topic: keyed}, format: avro, schema: "id INT, lat DOUBLE, lon DOUBLE", key: [id]}
      steps:
        - nearby: {table: places, from: [lat, lon], to: [x, y], within: 5km, limit: 1, orderBy: x, when: id > 0}
        - http: {url: "http://api.invalid/{id}", headers: {a: b}, schema: h INT, cache: 1m, perMinute: 60}
        - exec: {command: [cat], keep: [id], schema: e INT, format: arrow}
    - {name: behind, source: {stage: keyed}, sink: {cassandra: {url: "cassandra://db.invalid/shop", table: behind}}}
    - name: file
      source:
        file: {path: in.csv}
        format: csv
        schema: n INT
        encoding: windows-1251
        delimiter: ;
        quotes: false
        trim: false
        skipLines: 2
        decimal: comma
        dateOrder: dmy
        epoch: s
        nulls: [n/a]
      sink: {log: {}}
    - name: api
      source:
        http:
          url: "http://api.invalid/{id}"
          headers: {a: b}
          records: items
          paging: {cursor: {field: next, parameter: after}}
          forEach: places
          perMinute: 60
      sink: {log: {}}
    - {name: query, source: {postgres: {url: "postgres://db.invalid/shop", query: SELECT 1}}, sink: {log: {}}}
    - {name: table, source: {mysql: {url: "mysql://db.invalid/shop", table: t}}, sink: {log: {}}}
    - {name: mongo, source: {mongodb: {url: "mongodb://db.invalid/shop", collection: c, filter: "{}"}}, sink: {log: {}}}
    - {name: queue, source: {amqp: {url: "amqp://queue.invalid", queue: q}}, sink: {log: {}}}
    - {name: mqtt, source: {mqtt: {url: "mqtt://queue.invalid", topic: t, clientId: c}}, sink: {log: {}}}
    - {name: program, source: {exec: {command: [cat], stream: true, timeout: 1m}}, sink: {log: {}}}
