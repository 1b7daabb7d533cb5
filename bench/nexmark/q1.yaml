# Prices in another currency.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q1}
spec:
  commitInterval: 1s
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, bidder BIGINT, price BIGINT, ts BIGINT, extra VARCHAR
      steps:
        - sql: SELECT auction, bidder, 0.908 * price AS price, ts, extra FROM input
      sink: {kafka: {topic: out}}
