apiVersion: v1
kind: ConfigMap
metadata:
  name: synod-client
data:
  SYNOD_USER: root
  SYNOD_PASSWORD_FILE: /etc/synod/root/password
