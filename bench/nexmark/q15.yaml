# Bids, bidders and auctions by day and price.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q15}
spec:
  commitInterval: 1s
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, bidder BIGINT, price BIGINT, ts BIGINT
      steps:
        - sql: SELECT *, to_char(to_timestamp_millis(ts), '%Y-%m-%d') AS day FROM input
        - aggregate:
            name: days
            by: [day]
            select: >-
              count(*) AS bids, count(*) FILTER (WHERE price < 10000) AS low_bids,
              count(*) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_bids,
              count(*) FILTER (WHERE price >= 1000000) AS high_bids,
              count(DISTINCT bidder) AS bidders, count(DISTINCT bidder) FILTER (WHERE price < 10000) AS low_bidders,
              count(DISTINCT bidder) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_bidders,
              count(DISTINCT bidder) FILTER (WHERE price >= 1000000) AS high_bidders,
              count(DISTINCT auction) AS auctions, count(DISTINCT auction) FILTER (WHERE price < 10000) AS low_auctions,
              count(DISTINCT auction) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_auctions,
              count(DISTINCT auction) FILTER (WHERE price >= 1000000) AS high_auctions
      sink: {kafka: {topic: out}}
