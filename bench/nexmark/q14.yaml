# Expressions and a filter.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q14}
spec:
  commitInterval: 1s
  stages:
    - name: bids
      source:
        kafka: {topic: bids}
        schema: auction BIGINT, bidder BIGINT, price BIGINT, ts BIGINT, extra VARCHAR
      steps:
        - sql: |
            SELECT auction, bidder, 0.908 * price AS price, length(extra) - length(replace(extra, 'c', '')) AS cs,
                   CASE WHEN date_part('hour', to_timestamp_millis(ts)) BETWEEN 8 AND 18 THEN 'day'
                        WHEN date_part('hour', to_timestamp_millis(ts)) NOT IN (7, 19) THEN 'night' ELSE 'other' END AS period
            FROM input WHERE 0.908 * price > 1000000 AND 0.908 * price < 50000000
      sink: {kafka: {topic: out}}
