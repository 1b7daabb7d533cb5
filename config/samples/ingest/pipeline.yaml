apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: ingest}
spec:
  partitions: 2
  pod:
    env:
      - {name: DATABASE_URL, valueFrom: {secretKeyRef: {name: ingest, key: database}}}
      - {name: COPY_URL, valueFrom: {secretKeyRef: {name: ingest, key: copy}}}
  stages:
    # Pulled every night, at noon on weekdays, and on demand. Only what has changed goes on.
    - name: accounts
      source:
        postgres: {url: "${DATABASE_URL}", table: accounts}
        schema: id BIGINT NOT NULL, email VARCHAR, city VARCHAR
        key: [id]
        snapshot: true
        schedule: ["30 2 * * *", "0 12 * * 1-5"]
      steps:
        - publish: customers/accounts
        - sql: SELECT id, pseudonym(email) AS person, city FROM input
      sink: {dataset: shop/accounts}

    # Pushed. Each upload is the whole list.
    - name: articles
      source:
        upload: {}
        format: csv
        schema: id BIGINT NOT NULL, title VARCHAR, price DECIMAL(10, 2)
        key: [id]
        snapshot: true
      sink: {dataset: shop/articles}

    # Pushed by a source that knows its own changes.
    - name: orders
      source:
        upload: {}
        schema: id BIGINT NOT NULL, account BIGINT, article BIGINT, quantity INT, cd_deleted BOOLEAN
        key: [id]
        deletedColumn: cd_deleted
      steps:
        - sql: SELECT id, account, article, quantity FROM input
      sink: {dataset: shop/orders}

    # The target may as well be a database.
    - name: copy
      source: {dataset: shop/articles}
      sink:
        postgres: {url: "${COPY_URL}", table: articles}
