apiVersion: v1
kind: ConfigMap
metadata:
  name: synod-client
data:
  SYNOD_TLS_CA: /etc/synod/learner-tls/ca.crt
  SYNOD_TLS_CERT: /etc/synod/learner-tls/tls.crt
  SYNOD_TLS_KEY: /etc/synod/learner-tls/tls.key
