apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: customers}
spec:
  tier: Harmonized
  readers: [ingest]
  datasets:
    - {name: accounts, schema: "id BIGINT NOT NULL, email VARCHAR", protected: [email]}
---
apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: shop}
spec: {tier: Distilled}
