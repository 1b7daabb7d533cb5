# A program replaces the load, and another transforms the loaded rows. Both are started in this folder.
apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: ingest-code}
spec:
  partitions: 2
  pod:
    image: python:3.13-slim
    workingDir: /code
    volumes: [{name: code, mountPath: /code, configMap: {name: ingest-code}}]
  stages:
    - name: suppliers
      source:
        exec: {command: [python3, load.py, suppliers.xml], timeout: 1m}
        schema: id BIGINT NOT NULL, name VARCHAR, site VARCHAR
        key: [id]
        snapshot: true
        schedule: ["0 3 * * *"]
      steps:
        - exec:
            command: [python3, transform.py]
            keep: [id, name]
            schema: host VARCHAR
      sink: {dataset: shop/suppliers}
