# The total of every three sales of an article.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: counted-sales}
spec:
  stages:
    - name: threes
      source:
        kafka: {topic: sales}
        format: csv
        header: false
        schema: article_id BIGINT NOT NULL, amount DOUBLE NOT NULL, date DATE NOT NULL
      steps:
        - aggregate: {name: threes, by: [article_id], window: {count: 3}, select: "sum(amount) AS total, count(*) AS sales"}
      sink:
        kafka: {topic: counted-sales, key: [article_id]}
