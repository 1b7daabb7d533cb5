apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: live}
spec:
  stages:
    - name: cars
      source:
        kafka: {topic: in}
        schema: vehicleid VARCHAR, timestamp BIGINT, latitude DOUBLE, longitude DOUBLE, readings STRUCT<fuel_level VARCHAR>
      steps:
        - sql: |
            SELECT vehicleid, "timestamp", latitude, longitude, CAST(rtrim(readings.fuel_level, '%') AS DOUBLE) AS fuel
            FROM input
        - sql: SELECT * FROM input WHERE fuel < 50
      sink:
        kafka: {topic: out, key: [vehicleid]}
