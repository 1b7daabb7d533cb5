apiVersion: kind.x-k8s.io/v1alpha4
kind: Cluster
# The tests read a topic through a pod's log, which must not be rotated meanwhile.
kubeadmConfigPatches:
  - |
    kind: KubeletConfiguration
    containerLogMaxSize: 500Mi
