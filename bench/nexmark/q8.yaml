# Who has opened an auction in the same 10 s as their account.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q8}
spec:
  commitInterval: 1s
  stages:
    - name: auctions
      source:
        kafka: {topic: auctions}
        schema: seller BIGINT, ts BIGINT
        time: {column: ts, unit: ms, delay: 4s, idleAfter: 1h}
      steps:
        - aggregate:
            name: sellers
            by: [seller]
            window: {tumble: 10s}
            select: count(*) AS opened
    - name: persons
      source:
        kafka: {topic: persons}
        schema: id BIGINT, name VARCHAR, ts BIGINT
        time: {column: ts, unit: ms, delay: 4s, idleAfter: 1h}
      steps:
        - join: {name: new, with: auctions, "on": [id = seller], window: {tumble: 10s}}
        - sql: SELECT id, name, ts - ts % 10000 AS start FROM input
      sink: {kafka: {topic: out}}
