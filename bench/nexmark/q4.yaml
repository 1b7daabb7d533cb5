# The mean winning price in each category. No auction lasts longer than 20 s.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q4}
spec:
  commitInterval: 1s
  stages:
    - name: auctions
      source:
        kafka: {topic: auctions}
        schema: id BIGINT, category BIGINT, ts BIGINT, expires BIGINT
        time: {column: ts, unit: ms, delay: 4s, idleAfter: 1h}
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, price BIGINT, ts BIGINT
        time: {column: ts, unit: ms, delay: 4s, idleAfter: 1h}
      steps:
        - join: {name: offers, with: auctions, "on": [auction = id], within: 20s}
        - sql: SELECT * FROM input WHERE ts BETWEEN auctions_ts AND expires
        - aggregate:
            name: winning
            by: [auction, category]
            select: max(price) AS price
        - aggregate:
            name: means
            by: [category]
            select: avg(price) AS mean
      sink: {kafka: {topic: out}}
