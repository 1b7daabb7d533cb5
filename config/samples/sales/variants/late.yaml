# Sales that arrive up to six hours late. Each hour's total is there at once, and is corrected until the hour is final.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: late-sales}
spec:
  stages:
    - name: hourly
      source:
        kafka: {topic: timed-sales}
        format: csv
        header: false
        schema: article_id BIGINT NOT NULL, amount DOUBLE NOT NULL, sold_at TIMESTAMP NOT NULL
        time: {column: sold_at, delay: 6h}
      steps:
        - aggregate: {name: hourly, by: [article_id], window: {tumble: 1h}, emit: updates, select: sum(amount) AS total}
      sink:
        kafka: {topic: hourly-sales}
