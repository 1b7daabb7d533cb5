# Every bid, stored with its day and minute. The table is not partitioned by those.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q10}
spec:
  commitInterval: 1s
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, bidder BIGINT, price BIGINT, ts BIGINT, extra VARCHAR
      steps:
        - sql: |
            SELECT *, to_char(to_timestamp_millis(ts), '%Y-%m-%d') AS day,
                   to_char(to_timestamp_millis(ts), '%H:%M') AS minute
            FROM input
      sink: {dataset: raw/bids}
