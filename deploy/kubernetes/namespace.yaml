apiVersion: v1
kind: Namespace
metadata:
  # The hostnames in the other files contain this name.
  name: picket
  labels:
    pod-security.kubernetes.io/enforce: restricted
