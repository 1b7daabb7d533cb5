# Each auction's ten highest bids.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q19}
spec:
  commitInterval: 1s
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, bidder BIGINT, price BIGINT, ts BIGINT
      steps:
        - over: {name: top, by: [auction], orderBy: 'price DESC, ts', select: row_number() AS place}
        - sql: SELECT * FROM input WHERE place <= 10
      sink: {log: {}}
