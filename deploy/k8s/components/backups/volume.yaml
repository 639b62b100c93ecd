apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: synod-backups
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: backup
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      # It must hold one backup more than are kept.
      storage: 100Gi
