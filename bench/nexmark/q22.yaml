# The folders in each bid's URL.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q22}
spec:
  commitInterval: 1s
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, bidder BIGINT, price BIGINT, channel VARCHAR, url VARCHAR
      steps:
        - sql: |
            SELECT auction, bidder, price, channel,
                   split_part(url, '/', 4) AS first, split_part(url, '/', 5) AS second, split_part(url, '/', 6) AS third
            FROM input
      sink: {kafka: {topic: out}}
