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
            - name: CLIENT_SCHEME
              value: https
            - name: SYNOD_TLS_CERT
              value: /etc/synod/learner-tls/tls.crt
            - name: SYNOD_TLS_KEY
              value: /etc/synod/learner-tls/tls.key
            # Without this one, clients need no certificate.
            - name: SYNOD_TLS_CLIENT_CA
              value: /etc/synod/learner-tls/ca.crt
            # For client commands that are run in the pod with `kubectl exec`.
            - name: SYNOD_TLS_CA
              value: /etc/synod/learner-tls/ca.crt
          volumeMounts:
            - name: learner-tls
              mountPath: /etc/synod/learner-tls
              readOnly: true
      volumes:
        - name: learner-tls
          secret:
            secretName: synod-learner-tls
