# Each auction's winning bid.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q9}
spec:
  commitInterval: 1s
  stages:
    - name: auctions
      source:
        kafka: {topic: auctions}
        schema: id BIGINT, item VARCHAR, seller BIGINT, ts BIGINT, expires BIGINT
        time: {column: ts, unit: ms, delay: 4s, idleAfter: 1h}
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, bidder BIGINT, price BIGINT, ts BIGINT
        time: {column: ts, unit: ms, delay: 4s, idleAfter: 1h}
      steps:
        - join: {name: offers, with: auctions, "on": [auction = id], within: 20s}
        - sql: SELECT * FROM input WHERE ts BETWEEN auctions_ts AND expires
        - aggregate:
            name: winners
            by: [auction, item, seller]
            select: max(price) AS price, first_value(bidder ORDER BY price DESC, ts) AS bidder
      sink: {kafka: {topic: out}}
