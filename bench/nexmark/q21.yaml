# Bids with their channel's id.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q21}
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
                   CASE lower(channel) WHEN 'apple' THEN '0' WHEN 'google' THEN '1' WHEN 'facebook' THEN '2' WHEN 'baidu' THEN '3'
                        ELSE regexp_match(url, '[&?]channel_id=([^&]*)')[1] END AS channel_id
            FROM input
        - sql: SELECT * FROM input WHERE channel_id IS NOT NULL
      sink: {kafka: {topic: out}}
