apiVersion: v1
kind: Namespace
metadata:
  name: synod
  labels:
    pod-security.kubernetes.io/enforce: restricted
    # Enforcement refuses pods but accepts their StatefulSet. The warning reaches whoever applies it.
    pod-security.kubernetes.io/warn: restricted
