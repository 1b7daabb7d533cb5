# Each bidder's last bid on each auction.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q18}
spec:
  commitInterval: 1s
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, bidder BIGINT, price BIGINT, channel VARCHAR, url VARCHAR, ts BIGINT, extra VARCHAR
        key: [bidder, auction]
      sink: {kafka: {topic: out}}
