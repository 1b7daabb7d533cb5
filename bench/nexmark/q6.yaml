# The mean price of each seller's last ten auctions.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q6}
spec:
  commitInterval: 1s
  stages:
    - name: auctions
      source:
        kafka: {topic: auctions}
        schema: id BIGINT, seller BIGINT, ts BIGINT, expires BIGINT
        time: {column: ts, unit: ms, delay: 4s, idleAfter: 1h}
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, price BIGINT, ts BIGINT
        time: {column: ts, unit: ms, delay: 4s, idleAfter: 1h}
      steps:
        - join: {name: offers, with: auctions, "on": [auction = id], within: 20s}
        - sql: SELECT * FROM input WHERE ts BETWEEN auctions_ts AND expires
        - aggregate:
            name: winning
            by: [auction, seller, expires]
            select: max(price) AS price
        - over:
            name: last
            by: [seller]
            orderBy: expires, auction
            select: avg(price) OVER (ROWS 9 PRECEDING) AS mean
      sink: {kafka: {topic: out}}
