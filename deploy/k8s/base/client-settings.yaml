# How the backup pods and the chaos Job connect. The components tls and users fill it in.
apiVersion: v1
kind: ConfigMap
metadata:
  name: synod-client
  labels:
    app.kubernetes.io/name: synod
