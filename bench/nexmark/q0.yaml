# Every bid.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q0}
spec:
  commitInterval: 1s
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, bidder BIGINT, price BIGINT, ts BIGINT, extra VARCHAR
      sink: {kafka: {topic: out}}
