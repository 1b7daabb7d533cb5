# The bids in one category, with their auctions.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q20}
spec:
  commitInterval: 1s
  stages:
    - name: auctions
      source:
        kafka: {topic: auctions}
        schema: id BIGINT, item VARCHAR, seller BIGINT, category BIGINT
        key: [id]
      steps:
        - sql: SELECT * FROM input WHERE category = 10
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, bidder BIGINT, price BIGINT, ts BIGINT
        key: [auction, bidder, ts]
      steps:
        - join: {name: items, with: auctions, "on": [auction = id]}
      sink: {kafka: {topic: out}}
