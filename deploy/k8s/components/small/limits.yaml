# These fit volumes of 2Gi: see docs/kubernetes.md.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: synod-acceptor
spec:
  template:
    spec:
      containers:
        - name: synod
          env:
            - name: SYNOD_LOG_LIMIT
              value: 512MiB
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: synod-learner
spec:
  template:
    spec:
      containers:
        - name: synod
          env:
            - name: SYNOD_KEY_QUOTA
              value: 192MiB
            - name: SYNOD_LOG_QUOTA
              value: 256MiB
