# Each bidder's bids in each 10 s by the clock. Only their sum can be checked, so a last step takes that.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q12}
spec:
  commitInterval: 1s
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: bidder BIGINT, _timestamp TIMESTAMP
        time: {column: _timestamp, delay: 1s, idleAfter: 1s, followClock: true}
      steps:
        - aggregate:
            name: lately
            by: [bidder]
            window: {tumble: 10s}
            select: count(*) AS bids
        - publish: distilled/lately
        - aggregate:
            name: check
            by: [bidder]
            select: sum(bids) AS bids
      sink: {kafka: {topic: out}}
