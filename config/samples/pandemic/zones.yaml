apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: landing}
spec: {tier: Landing}
---
apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: raw}
spec: {tier: Raw}
---
apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: harmonized}
spec: {tier: Harmonized}
---
apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: distilled}
spec: {tier: Distilled}
---
apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: delivery}
spec: {tier: Delivery}
---
apiVersion: tailrace.dev/v1alpha1
kind: Zone
metadata: {name: explorative}
spec: {tier: Explorative}
