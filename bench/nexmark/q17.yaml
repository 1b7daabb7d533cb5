# Each auction's bids by day.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q17}
spec:
  commitInterval: 1s
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, price BIGINT, ts BIGINT
      steps:
        - sql: SELECT *, to_char(to_timestamp_millis(ts), '%Y-%m-%d') AS day FROM input
        - aggregate:
            name: auctions
            by: [auction, day]
            select: >-
              count(*) AS bids, count(*) FILTER (WHERE price < 10000) AS low_bids,
              count(*) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_bids,
              count(*) FILTER (WHERE price >= 1000000) AS high_bids,
              min(price) AS least, max(price) AS most, avg(price) AS mean, sum(price) AS total
      sink: {kafka: {topic: out}}
