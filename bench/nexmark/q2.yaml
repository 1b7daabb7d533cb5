# The bids on some auctions.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q2}
spec:
  commitInterval: 1s
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, price BIGINT
      steps:
        - sql: SELECT * FROM input WHERE auction % 123 = 0
      sink: {kafka: {topic: out}}
