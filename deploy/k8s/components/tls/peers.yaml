apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: every-role
spec:
  template:
    spec:
      containers:
        - name: synod
          env:
            - name: SYNOD_PEER_TLS_CERT
              value: /etc/synod/peer-tls/tls.crt
            - name: SYNOD_PEER_TLS_KEY
              value: /etc/synod/peer-tls/tls.key
            - name: SYNOD_PEER_TLS_CA
              value: /etc/synod/peer-tls/ca.crt
          volumeMounts:
            - name: peer-tls
              mountPath: /etc/synod/peer-tls
              readOnly: true
      volumes:
        - name: peer-tls
          secret:
            secretName: synod-peer-tls
