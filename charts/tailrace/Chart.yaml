apiVersion: v2
name: tailrace
description: An operator for streaming pipelines that process Kafka's records exactly once
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
keywords: [kafka, streaming, operator]
