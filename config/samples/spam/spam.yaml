apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: spam}
spec:
  pod:
    image: python:3.13-slim
    workingDir: /spam
    volumes:
      - {name: code, mountPath: /spam, configMap: {name: spam-code}}
      - {name: data, mountPath: /spam/data, configMap: {name: spam-data}}
  stages:
    - name: classify
      source: {tcp: {}, format: text}
      steps:
        - exec:
            command: [python3, classify.py, data/labelled.tsv]
            keep: [line]
            schema: label VARCHAR NOT NULL, probability DOUBLE
      sink: {log: {}}
