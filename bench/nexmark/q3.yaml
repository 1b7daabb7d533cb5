# Who sells in one category in three states.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: q3}
spec:
  commitInterval: 1s
  stages:
    - name: persons
      source:
        kafka: {topic: persons}
        schema: id BIGINT, name VARCHAR, city VARCHAR, state VARCHAR
        key: [id]
      steps:
        - sql: SELECT * FROM input WHERE state IN ('OR', 'ID', 'CA')
    - name: auctions
      source:
        kafka: {topic: auctions}
        schema: id BIGINT, seller BIGINT, category BIGINT
        key: [id]
      steps:
        - sql: SELECT id AS auction, seller FROM input WHERE category = 10
        - join: {name: sellers, with: persons, "on": [seller = id]}
      sink: {kafka: {topic: out}}
