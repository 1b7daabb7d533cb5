apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: plugs}
spec:
  stages:
    # Load readings above 0, once for each plug and second.
    - name: readings
      source:
        kafka: {topic: plugs}
        format: csv
        header: false
        schema: >-
          id BIGINT, timestamp TIMESTAMP NOT NULL, value DOUBLE NOT NULL, property INT NOT NULL,
          plug_id INT NOT NULL, household_id INT NOT NULL, house_id INT NOT NULL
        time: {column: timestamp, unit: s, delay: 5s}
      steps:
        - sql: SELECT house_id, household_id, plug_id, "timestamp" AS second, value FROM input WHERE property = 1 AND value > 0
        - dedupe: {name: once, by: [house_id, household_id, plug_id, second], within: 1s}

    - name: overall
      source: {stage: readings}
      steps:
        - aggregate:
            name: all
            window: &window {hop: {size: 1h, every: 10s}}
            select: median(value) AS overall

    - name: outliers
      source: {stage: readings}
      steps:
        - aggregate: {name: plugs, by: [house_id, household_id, plug_id], window: *window, select: median(value) AS load}
        - join: {name: compare, with: overall, window: same}
        - aggregate:
            name: houses
            by: [house_id]
            window: same
            select: count(*) AS plugs, 100.0 * count(*) FILTER (WHERE load > overall) / count(*) AS percentage
      sink:
        kafka: {topic: plugs-outliers, key: [house_id]}
