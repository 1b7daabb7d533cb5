apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: plugs-means-24h}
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

    # Two statistics that need no single readings in state: the mean, and the mean of 6-second medians by their counts.
    - name: overall
      source: {stage: readings}
      steps:
        - aggregate:
            name: short
            window: {tumble: 6s}
            select: &short median(value) AS median, sum(value) AS total, count(*) AS n
        - aggregate:
            name: long
            window: &window {hop: {size: 24h, every: 1m}}
            select: &long sum(total) / sum(n) AS mean, sum(median * n) / sum(n) AS weighted

    - name: outliers
      source: {stage: readings}
      steps:
        - aggregate: {name: short, by: &plug [house_id, household_id, plug_id], window: {tumble: 6s}, select: *short}
        - aggregate: {name: long, by: *plug, window: *window, select: *long}
        - join: {name: compare, with: overall, window: same}
        - aggregate:
            name: houses
            by: [house_id]
            window: same
            select: >-
              count(*) AS plugs,
              100.0 * count(*) FILTER (WHERE mean > overall_mean) / count(*) AS by_mean,
              100.0 * count(*) FILTER (WHERE weighted > overall_weighted) / count(*) AS by_weighted_medians
      sink:
        kafka: {topic: plugs-means-24h-outliers, key: [house_id]}
