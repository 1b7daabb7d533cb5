apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: sales}
spec:
  stages:
    - name: totals
      source:
        kafka: {topic: sales}   # or file: {path: /data/sales.csv}; nothing else changes
        format: csv
        header: false
        schema: article_id BIGINT NOT NULL, amount DOUBLE NOT NULL, date DATE NOT NULL
        time: {column: date, delay: 1d}
      steps:
        - expect: amount >= 0
        - aggregate: {name: daily, by: [article_id], window: {tumble: 1d}, select: sum(amount) AS total}
        - sql: SELECT CAST(window_start AS DATE) AS day, article_id, total FROM input
      sink:
        kafka: {topic: daily-sales, key: [day, article_id]}

    - name: best
      source: {stage: totals}
      steps:
        - aggregate:
            name: best
            by: [day]
            window: same
            select: first_value(article_id ORDER BY total DESC, article_id) AS article_id, max(total) AS total
        - sql: SELECT day, article_id, total FROM input
      sink:
        kafka: {topic: best-sellers, key: [day]}
