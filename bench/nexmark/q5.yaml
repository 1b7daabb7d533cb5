# The auctions with the most bids in the last 10 s, every 2 s.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q5}
spec:
  commitInterval: 1s
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, ts BIGINT
        time: {column: ts, unit: ms, delay: 4s, idleAfter: 1h}
      steps:
        - aggregate:
            name: counts
            by: [auction]
            window: {hop: {size: 10s, every: 2s}}
            select: count(*) AS num
    - name: most
      source: {stage: bids}
      steps:
        - aggregate:
            name: most
            window: same
            select: max(num) AS num
    - name: hot
      source: {stage: bids}
      steps:
        - join: {name: hot, with: most, "on": [num], window: same}
        - sql: SELECT auction, num FROM input
      sink: {kafka: {topic: out}}
