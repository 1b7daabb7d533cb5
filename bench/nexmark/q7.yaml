# The highest bids of each 10 s.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q7}
spec:
  commitInterval: 1s
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, bidder BIGINT, price BIGINT, ts BIGINT, extra VARCHAR
        time: {column: ts, unit: ms, delay: 4s, idleAfter: 1h}
    - name: highest
      source: {stage: bids}
      steps:
        - aggregate:
            name: highest
            window: {tumble: 10s}
            select: max(price) AS price
    - name: winners
      source: {stage: bids}
      steps:
        - join: {name: winners, with: highest, "on": [price], window: {tumble: 10s}}
        - sql: SELECT auction, bidder, price, ts, extra FROM input
      sink: {kafka: {topic: out}}
