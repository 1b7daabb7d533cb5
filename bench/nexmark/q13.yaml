# Bids with a value from a file.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q13}
spec:
  commitInterval: 1s
  tables:
    - {name: side, key: [id], source: {file: {path: side.json}, schema: 'id BIGINT, label VARCHAR'}}
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, bidder BIGINT, price BIGINT, ts BIGINT
      steps:
        - sql: SELECT b.*, s.label FROM input b JOIN side s ON b.auction % 10000 = s.id
      sink: {kafka: {topic: out}}
