# The bids in each of a bidder's sessions.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q11}
spec:
  commitInterval: 1s
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: bidder BIGINT, ts BIGINT
        time: {column: ts, unit: ms, delay: 4s, idleAfter: 1h}
      steps:
        - aggregate:
            name: sessions
            by: [bidder]
            window: {session: 10s}
            select: count(*) AS bids, min(ts) AS first, max(ts) AS last
      sink: {kafka: {topic: out}}
