apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: hello}
spec:
  stages:
    - name: greet
      source: {upload: {}, format: csv, schema: name VARCHAR NOT NULL}
      steps:
        - sql: SELECT 'Hello, ' || name || '!' AS greeting FROM input
      sink: {log: {}}
