apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: window}
spec:
  commitInterval: 1s
  stages:
    - name: cars
      source:
        kafka: {topic: in}
        schema: vehicleid VARCHAR, timestamp BIGINT, readings STRUCT<engine_rpm VARCHAR>
        time: {column: timestamp, unit: ms}
      steps:
        - aggregate:
            name: totals
            by: [vehicleid]
            window: {tumble: 10s}
            select: max("timestamp") AS latest, count(*) AS n, sum(CAST(rtrim(readings.engine_rpm, 'RPM') AS BIGINT)) AS rpm
        - sql: SELECT vehicleid, latest, n, rpm FROM input
      sink:
        kafka: {topic: out, key: [vehicleid]}
