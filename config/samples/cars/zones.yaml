apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: raw}
spec: {tier: Raw}
---
apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: distilled}
spec: {tier: Distilled}
